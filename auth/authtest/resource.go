package authtest

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/go-jose/go-jose/v4"
)

const resourceMetadataPath = "/.well-known/oauth-protected-resource"

// ResourceOptions configure a [Resource].
type ResourceOptions struct {
	// Path is the path of the resource's URL. The default is "/mcp".
	Path string
	// Audience is what a token's audience must include. The default is the
	// resource's URL. Given a client's id, the resource takes its ID tokens.
	Audience string
	// Scopes are needed by every request, and are named in the metadata and in
	// challenges. A handler can demand more with [RequireScopes].
	Scopes []string
	// DPoP enables RFC 9449. When it is nil, only bearer tokens are accepted.
	DPoP *DPoP
}

// A Resource is a protected resource server on loopback.
type Resource struct {
	// URL identifies the resource, as in "http://127.0.0.1:49153/mcp".
	URL string
	// MetadataURL is where its RFC 9728 metadata is served.
	MetadataURL string

	*server
	opts     ResourceOptions
	provider atomic.Pointer[Provider]
}

// NewResource starts a server that passes to h the requests that carry a valid
// token of the provider, whatever their path outside /.well-known.
// The caller must close it.
func (p *Provider) NewResource(h http.Handler, opts ResourceOptions) *Resource {
	opts.Path = cmp.Or(opts.Path, "/mcp")
	metadataPath := resourceMetadataPath + strings.TrimSuffix(opts.Path, "/")

	s := &Resource{server: newServer(opts.DPoP, p.opts), opts: opts}
	s.URL, s.MetadataURL = s.origin+opts.Path, s.origin+metadataPath
	s.opts.Audience = cmp.Or(opts.Audience, s.URL)
	s.provider.Store(p)
	s.route(metadataPath, Metadata, http.HandlerFunc(s.metadata))
	s.fallback = route{Protected, s.guard(h)}
	s.start()
	return s
}

// SetProvider makes the resource name and trust p in place of its provider.
func (s *Resource) SetProvider(p *Provider) { s.provider.Store(p) }

func (s *Resource) metadata(w http.ResponseWriter, r *http.Request) {
	jsonReply(http.StatusOK, struct {
		Resource       string                    `json:"resource"`
		Issuers        []string                  `json:"authorization_servers"`
		Scopes         []string                  `json:"scopes_supported,omitempty"`
		BearerMethods  []string                  `json:"bearer_methods_supported"`
		DPoPAlgorithms []jose.SignatureAlgorithm `json:"dpop_signing_alg_values_supported,omitempty"`
		DPoPRequired   bool                      `json:"dpop_bound_access_tokens_required,omitempty"`
	}{
		s.URL, []string{s.provider.Load().Issuer}, s.opts.Scopes, []string{"header"},
		s.proofs.algorithms(), s.proofs.required(),
	}).ServeHTTP(w, r)
}

// An admission is what the guard leaves in the context of a request.
type admission struct {
	resource *Resource
	claims   Claims
}

type admissionKey struct{}

func (s *Resource) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.proofs.offerNonce(w, r)
		if r.Header.Get("Authorization") == "" {
			s.challenge(w, r, http.StatusUnauthorized, nil, s.opts.Scopes)
			return
		}
		claims, no := s.admit(r)
		if no != nil {
			s.challenge(w, r, http.StatusUnauthorized, no, s.opts.Scopes)
			return
		}
		r = r.WithContext(context.WithValue(r.Context(), admissionKey{}, admission{s, claims}))
		if RequireScopes(w, r, s.opts.Scopes...) {
			next.ServeHTTP(w, r)
		}
	})
}

func (s *Resource) admit(r *http.Request) (Claims, *refusal) {
	invalid := func(why string) (Claims, *refusal) { return Claims{}, refuse("invalid_token", "%s", why) }

	scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !slices.ContainsFunc(s.schemes(), func(s string) bool { return strings.EqualFold(s, scheme) }) {
		return invalid("the authorization scheme is not accepted here")
	}
	t, active := s.provider.Load().lookup(text)
	switch {
	case t == nil || t.kind == typeIDJAG:
		return invalid("the token is unknown")
	case !active:
		return invalid("the token has expired or been revoked")
	case !slices.Contains(t.claims.Audience, s.opts.Audience):
		return invalid("the token is for another audience")
	}

	var key string
	if strings.EqualFold(scheme, "DPoP") {
		var no *refusal
		if key, no = s.proofs.check(r, text); no != nil {
			return Claims{}, no
		}
		if key == "" {
			return Claims{}, refuse("invalid_dpop_proof", "the proof is missing")
		}
	}
	if key != t.claims.KeyThumbprint {
		return invalid("the token is not bound to the key presented, or needs a proof")
	}
	return t.claims, nil
}

func (s *Resource) schemes() []string {
	switch {
	case s.proofs == nil:
		return []string{"Bearer"}
	case s.proofs.required():
		return []string{"DPoP"}
	}
	return []string{"Bearer", "DPoP"}
}

// challenge refuses a request with one challenge for each scheme. The reason,
// if any, goes with the scheme that the client used (RFC 9449, section 7.2).
func (s *Resource) challenge(w http.ResponseWriter, r *http.Request, status int, no *refusal, scopes []string) {
	used, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	schemes := s.schemes()
	for _, scheme := range schemes {
		value := fmt.Sprintf("%s resource_metadata=%q", scheme, s.MetadataURL)
		if no != nil && (len(schemes) == 1 || strings.EqualFold(scheme, used)) {
			value += fmt.Sprintf(", error=%q, error_description=%q", no.Code, no.Description)
		}
		if len(scopes) > 0 {
			value += fmt.Sprintf(", scope=%q", strings.Join(scopes, " "))
		}
		if scheme == "DPoP" {
			value += fmt.Sprintf(", algs=%q", strings.Trim(fmt.Sprint(algorithms()), "[]"))
		}
		w.Header().Add("WWW-Authenticate", value)
	}
	if no == nil {
		w.WriteHeader(status)
		return
	}
	jsonReply(status, no).ServeHTTP(w, r)
}

// ClaimsOf returns the claims of the token with which a [Resource] admitted r.
// For any other request it returns the zero Claims.
func ClaimsOf(r *http.Request) Claims {
	a, _ := r.Context().Value(admissionKey{}).(admission)
	return a.claims
}

// RequireScopes reports whether the token of r has all the scopes. If not, it
// answers 403 with an insufficient_scope challenge that names them.
// It panics unless a [Resource] admitted r.
func RequireScopes(w http.ResponseWriter, r *http.Request, scopes ...string) bool {
	a := r.Context().Value(admissionKey{}).(admission)
	if subset(scopes, a.claims.Scopes) {
		return true
	}
	a.resource.challenge(w, r, http.StatusForbidden, refuse("insufficient_scope", "the token lacks a scope"), scopes)
	return false
}
