package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

// withLoginHint adds the login command to an error that a sign-in would mend.
func (l *link) withLoginHint(err error) error {
	if required, ok := errors.AsType[*auth.SignInRequiredError](err); ok && !is[hintedError](err) {
		stored, _ := auth.Stored(l.store) // the error stands without this
		if required.Reason == "" && slices.ContainsFunc(stored, func(st auth.Status) bool { return st.Name == required.Name }) {
			err = fmt.Errorf("%w with these settings; its stored sign-in was made with other scopes, client, issuer, audience, resource or account, and needs the same again", err)
		}
		return hintedError{err, l.loginCommand(required)}
	}
	return err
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
			add("header", header+":"+sensitive.Ellipsis)
		} else {
			add(strings.ReplaceAll(key, "_", "-"), sensitive.Ellipsis)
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
