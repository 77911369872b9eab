package main

import (
	"crypto/rand"
	"html/template"
	"net/http"
	"net/http/httptest"

	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"
)

const loginPath = "/login"

const loginPage = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Sign in to Corp</title>
<body style="font-family: system-ui; max-width: 22rem; margin: 20vh auto">
<h1>Sign in to Corp</h1>
<p>This provider belongs to the mcpobo demo, and asks for no password.</p>
<form method="post">
<label>User name <input name="user" value="{{.}}" required></label>
<button>Sign in</button>
</form>
</body>
</html>
`

// A provider is the company's OpenID provider. The protocol is zitadel/oidc's;
// only the storage and the login page are the demo's.
type provider struct {
	issuer  string
	keys    oidc.KeySet
	storage *storage
	http    *httptest.Server
}

func startProvider(services []service) (*provider, error) {
	store, err := newStorage(services)
	if err != nil {
		return nil, err
	}
	listener, issuer := newLoopbackServer()
	config := &op.Config{CodeMethodS256: true, GrantTypeRefreshToken: true}
	rand.Read(config.CryptoKey[:])
	openID, err := op.NewProvider(config, store, op.StaticIssuer(issuer), op.WithAllowInsecure())
	if err != nil {
		listener.Close()
		return nil, err
	}

	page := template.Must(template.New("login").Parse(loginPage))
	mux := http.NewServeMux()
	mux.Handle("/", openID)
	mux.HandleFunc("GET "+loginPath, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = page.Execute(w, user) // it fails only if the browser has left
	})
	mux.HandleFunc("POST "+loginPath, func(w http.ResponseWriter, r *http.Request) {
		id := r.FormValue("id")
		if err := store.signIn(id, r.FormValue("user")); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		next := op.AuthCallbackURL(openID)(op.ContextWithIssuer(r.Context(), issuer), id)
		http.Redirect(w, r, next, http.StatusSeeOther)
	})
	listener.Config.Handler = mux
	listener.Start()
	return &provider{issuer: issuer, keys: &op.OpenIDKeySet{Storage: store}, storage: store, http: listener}, nil
}
