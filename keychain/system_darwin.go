package keychain

const (
	systemName   = "the macOS Keychain"
	systemRemedy = "unlock it (over SSH, with security unlock-keychain) and allow access if it asks"
)
