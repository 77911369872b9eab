package keychain

const (
	systemName   = "the Windows Credential Manager"
	systemRemedy = "run mcpobo in a session that you signed in to interactively"
)
