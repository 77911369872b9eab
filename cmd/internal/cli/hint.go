package cli

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
)

// elided stands for a secret in a command or a URL that is shown.
const elided = "..."

// displayName returns a target's name, or else its URL without secrets.
func displayName(t *config.Target) string {
	if t.Name != "" {
		return t.Name
	}
	return displayURL(t.Settings.URL)
}

// displayURL elides what looks like a credential in a URL.
func displayURL(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return elided
	}
	pairs := strings.Split(u.RawQuery, "&")
	for i, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		telling := slices.ContainsFunc([]string{"key", "token", "secret", "auth", "pass", "sig", "credential"}, func(word string) bool {
			return strings.Contains(strings.ToLower(name), word)
		})
		if telling || len(value) >= 24 {
			pairs[i] = name + "=" + elided
		}
	}
	u.User, u.RawQuery = nil, strings.Join(pairs, "&")
	return u.String()
}

// loginCommand returns the command that makes the required sign-in. Where flags
// chose the settings it repeats them, or it would sign in to something else.
func (l *link) loginCommand(required *auth.SignInRequiredError) string {
	words := []string{"mcpobo", "login", quote(required.Name)}
	if !l.overridden {
		return strings.Join(words, " ")
	}
	add := func(flag string, values ...string) {
		for _, value := range values {
			if value != "" {
				words = append(words, "--"+flag, quote(value))
			}
		}
	}
	s := &l.Settings
	if l.Identity != nil && required.Name != l.name {
		// Only these flags of a server reach its identity.
		id := &l.Identity.Settings
		s = &config.Settings{
			Account: id.Account, AuthorizeParams: id.AuthorizeParams, CAFile: id.CAFile, AllowHTTP: id.AllowHTTP,
			CallbackHost: id.CallbackHost, CallbackPort: id.CallbackPort, CallbackPath: id.CallbackPath,
		}
	}
	add("account", s.Account)
	add("issuer", s.Issuer)
	add("metadata-issuer", s.MetadataIssuer)
	add("authorization-endpoint", s.AuthorizationEndpoint)
	add("token-endpoint", s.TokenEndpoint)
	add("resource-metadata-url", s.ResourceMetadataURL)
	add("client-id", s.ClientID)
	add("client-metadata-url", s.ClientMetadataURL)
	add("token-endpoint-auth-method", s.TokenEndpointAuthMethod)
	add("scopes", strings.Join(s.Scopes, ","))
	add("allowed-scopes", strings.Join(s.AllowedScopes, ","))
	add("scope-delimiter", s.ScopeDelimiter)
	add("token-header", s.TokenHeader)
	add("token-format", s.TokenFormat)
	add("audience", s.Audience...)
	add("resource", s.Resource)
	add("dpop", string(s.DPoP))
	add("callback-host", s.CallbackHost)
	add("callback-path", s.CallbackPath)
	add("ca-file", s.CAFile)
	if s.CallbackPort != 0 {
		add("callback-port", strconv.Itoa(s.CallbackPort))
	}
	for _, name := range slices.Sorted(maps.Keys(s.AuthorizeParams)) {
		add("authorize-param", name+"="+s.AuthorizeParams[name])
	}
	for _, key := range slices.Sorted(maps.Keys(s.Secrets())) {
		if header, ok := strings.CutPrefix(key, "headers."); ok {
			add("header", header+":"+elided)
		} else {
			add(strings.ReplaceAll(key, "_", "-"), elided)
		}
	}
	if s.UseIDToken {
		words = append(words, "--use-id-token")
	}
	if s.AllowHTTP {
		words = append(words, "--allow-http")
	}
	return strings.Join(words, " ")
}

// quote makes word one argument in a command that the user may paste into a shell.
func quote(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%+=:,./_-"
	if word != "" && strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
