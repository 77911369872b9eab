package oauth

import (
	"context"
	"fmt"
	"net/url"
	"strings"
)

// A Resource is a server's protected resource metadata (RFC 9728).
type Resource struct {
	Address string `json:"-"` // where the document was found

	ID           string `json:"resource"`
	Issuers      List   `json:"authorization_servers"`
	Scopes       List   `json:"scopes_supported"`
	DPoPAlgs     List   `json:"dpop_signing_alg_values_supported"`
	DPoPRequired Flag   `json:"dpop_bound_access_tokens_required"`
}

// ResourceAddresses lists where a server's metadata may be: at the address that
// its challenge named, if any, then in the path form, then at the root.
func ResourceAddresses(server *url.URL, named string) []string {
	const name = "oauth-protected-resource"
	addresses := []string{wellKnown(server, name), wellKnown(&url.URL{Scheme: server.Scheme, Host: server.Host}, name)}
	if u, err := server.Parse(named); err == nil && named != "" {
		return append([]string{u.String()}, addresses...)
	}
	return addresses
}

// FindResource returns the first metadata at addresses that describes server.
// With pinned set, the user has named the resource and any document will do.
func (a Agent) FindResource(ctx context.Context, addresses []string, server *url.URL, pinned bool) (*Resource, error) {
	return first(addresses, func(address string) (*Resource, error) {
		r := &Resource{Address: address}
		if _, err := a.get(ctx, address, r); err != nil {
			return nil, err
		}
		if r.ID == "" && len(r.Issuers) == 0 {
			return nil, absentError("not resource metadata")
		}
		r.Scopes = SplitScopes(strings.Join(r.Scopes, " "))
		if pinned {
			return r, nil
		}
		return r, CheckResource(r.ID, server)
	})
}

// CheckResource refuses a resource identifier that is not server's own, with
// which it could obtain a token meant for another (RFC 9728, section 7.3).
func CheckResource(id string, server *url.URL) error {
	if id == "" || covers(id, server) {
		return nil
	}
	return fmt.Errorf("the server at %s claims to be the resource %q, which is not its own address; if that is right, set resource to that value",
		Bare(server), Text(id))
}
