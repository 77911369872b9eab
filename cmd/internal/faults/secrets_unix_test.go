//go:build unix

package faults

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"html"
	"io"
	"maps"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpobo/mcpobo/auth/authtest"
	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

// A planting is a world in which every secret is known, and all output is kept.
type planting struct {
	*world
	inputs []string // the files in which the user put secrets

	mu     sync.Mutex
	random *mathrand.Rand
	marks  map[string]string // what each one is
	output map[string]string // by where it appeared
}

// mark returns a new secret. It has characters that each encoding spells in its
// own way, and is looked for by the part that none changes.
func (p *planting) mark(what string) string {
	core := rand.Text()
	p.watch(core, what)
	return "k/" + core + "+="
}

func (p *planting) watch(secret, what string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// The end is what sets a JWT apart, and is itself secret.
	if tail := secret[max(0, len(secret)-20):]; tail != "" {
		p.marks[tail] = what
	}
}

func (p *planting) keep(where, text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.output[where] += text + "\n"
}

var secretForms = []string{"text", "literal", "variable", "file", "cmd", "keychain"}

// plant returns the YAML that refers to a secret in the given form.
func (p *planting) plant(form, secret string) string {
	name := fmt.Sprint("SECRET", len(p.inputs))
	file := p.WriteFile(name, secret)
	p.inputs = append(p.inputs, file)
	switch form {
	case "variable":
		p.Env = append(p.Env, name+"="+secret)
	case "keychain":
		r := p.Pipe(strings.NewReader(secret), "secret", "set", name, "--debug")
		if p.keep("secret set", r.String()); r.Code != 0 {
			p.t.Fatalf("got %v, want the secret stored", r)
		}
	}
	return fmt.Sprintf("%q", map[string]string{
		"text": secret, "literal": "literal:" + secret, "variable": "${" + name + "}",
		"file": "file:" + file, "cmd": "cmd:cat '" + file + "'", "keychain": "keychain:" + name,
	}[form])
}

// run runs a command with --debug, keeps its output, and returns its exit code.
func (p *planting) run(fault string, args ...string) int {
	r := p.Run(append(args, "--debug")...)
	if p.keep(fault+": mcpobo "+strings.Join(args, " "), r.String()); r.Code != 0 && r.Code != 1 && r.Code != exitSignIn {
		p.t.Errorf("mcpobo %v: got %v, want a command that is accepted", args, r)
	}
	return r.Code
}

// sent returns the secrets that a request carries, as it spells them, and watches
// for those that mcpobo made itself.
func (p *planting) sent(r *http.Request) string {
	_, credential, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	p.watch(credential, "an Authorization header")
	parts := []string{credential, r.URL.RawQuery, r.URL.Query().Get("key")}
	if _, password, ok := r.BasicAuth(); ok {
		decoded, _ := url.QueryUnescape(password)
		parts = append(parts, password, decoded)
	}
	for _, name := range []string{"code", "code_verifier", "refresh_token", "token", "subject_token", "actor_token", "assertion", "client_assertion", "client_secret"} {
		p.watch(r.PostForm.Get(name), "the parameter "+name)
		parts = append(parts, r.PostForm.Get(name), url.QueryEscape(r.PostForm.Get(name)))
	}
	for _, form := range secretForms {
		parts = append(parts, r.Header.Get("X-"+form))
	}
	// In a new order each time, since a long text is cut short.
	p.mu.Lock()
	defer p.mu.Unlock()
	p.random.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
	return "echoed " + strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

// echoes are the ways in which another party can fail with the text that it is given.
var echoes = map[string]func(w http.ResponseWriter, text string){
	"invalid_grant":  oauthError(http.StatusBadRequest, "invalid_grant"),
	"invalid_client": oauthError(http.StatusUnauthorized, "invalid_client"),
	"insufficient":   oauthError(http.StatusForbidden, "insufficient_scope"),
	"as the code":    func(w http.ResponseWriter, text string) { oauthError(http.StatusBadRequest, text)(w, text) },
	"plain text":     func(w http.ResponseWriter, text string) { http.Error(w, text, http.StatusInternalServerError) },
	"page": func(w http.ResponseWriter, text string) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<html><title>%s</title></html>", html.EscapeString(text))
	},
	"JSON-RPC error": func(w http.ResponseWriter, text string) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":null,"error":{"code":-32600,"message":%q,"data":%[1]q}}`, text)
	},
	"redirect": func(w http.ResponseWriter, text string) {
		w.Header().Set("Location", "/"+url.PathEscape(text)+"?from="+url.QueryEscape(text))
		w.WriteHeader(http.StatusFound)
	},
	"success that is no reply": func(w http.ResponseWriter, text string) {
		w.Header().Set("Content-Type", "text/plain; note="+text)
		fmt.Fprint(w, text)
	},
	"broken JSON": func(w http.ResponseWriter, text string) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"echo":%s`, text)
	},
	"not HTTP": func(w http.ResponseWriter, text string) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			fmt.Fprintf(conn, "HTTP/1.1 400 Bad Request\r\n%s\r\n\r\n", text)
			conn.Close()
		}
	},
}

func oauthError(status int, code string) func(http.ResponseWriter, string) {
	return func(w http.ResponseWriter, text string) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("WWW-Authenticate", fmt.Sprintf("Bearer error=%q, error_description=%q", code, text))
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(map[string]string{"error": code, "error_description": text})
	}
}

// callsTool reports whether r is a tool call, and leaves its body to be read.
func callsTool(r *http.Request) bool {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	return bytes.Contains(body, []byte("tools/call"))
}

// newPlanting sets up the server wiki in a mode. It has a secret header in each
// form, a key in its URL, and its client's credential in the given form.
func newPlanting(t *testing.T, mode, method, form string) *planting {
	p := &planting{world: &world{User: rig.NewUser(t), t: t}, marks: map[string]string{}, output: map[string]string{}}
	p.random = mathrand.New(mathrand.NewPCG(*seed, 0))
	if mode == "none" { // one mode is enough: each process pays for the key's derivation
		p.Env = append(p.Env, "MCPOBO_PASSPHRASE="+p.mark("the passphrase"))
	}
	client, settings := authtest.Client{ID: "desk", AuthMethod: method}, "client_id: desk, token_endpoint_auth_method: "+method
	if method == "private_key_jwt" {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		must(t, err)
		der, err := x509.MarshalPKCS8PrivateKey(key)
		must(t, err)
		text := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
		p.watch(strings.Split(text, "\n")[1], "the private key")
		client.PublicKey, settings = key.Public(), settings+", private_key: "+p.plant(form, text)
	} else {
		client.Secret = p.mark("the client secret")
		settings += ", client_secret: " + p.plant(form, client.Secret)
	}
	p.provider = rig.Provider(t, authtest.Options{Clients: []authtest.Client{client}, Opaque: mode != "jwt_bearer"})
	resource := authtest.ResourceOptions{}
	identity := fmt.Sprintf("issuer: %q, scopes: [openid], %s", p.provider.Issuer, settings)
	given := func(audience string) string {
		return p.plant(form, p.provider.Mint(authtest.Claims{Subject: "alice", Audience: []string{audience}}))
	}

	var headers []string
	for _, form := range secretForms {
		headers = append(headers, "X-"+form+": "+p.plant(form, p.mark("the header in the form "+form)))
	}
	switch mode {
	case "token_exchange":
		settings = "identity: corp, actor_token: " + given("agent")
	case "id_jag":
		settings += ", identity: corp"
	case "entra_obo":
		resource.Audience, settings = "api://wiki", "identity: corp, scopes: [api://wiki/read]"
	case "jwt_bearer":
		identity = "token: " + given(p.provider.Issuer)
		settings += ", identity: corp"
	case "none":
		resource.Audience, settings = "api://wiki", "audit_calls: true"
		headers = append(headers, "Authorization: "+p.plant(form, "Bearer "+p.provider.Mint(authtest.Claims{Audience: []string{"api://wiki"}})))
	}
	p.server = rig.Server(t, p.provider, resource)
	p.Configure("identities:\n  corp: {%s}\nservers:\n  wiki: {url: %q, mode: %s, headers: {%s}, %s}\n",
		identity, p.server.URL+"?key="+url.QueryEscape(p.mark("the key in the URL")), mode, strings.Join(headers, ", "), settings)
	p.inputs = append(p.inputs, filepath.Join(p.Home, "config.yaml"))
	return p
}

// provoke has first the server and then the provider answer with an echo.
func (p *planting) provoke(fault string) {
	echo := instead(func(w http.ResponseWriter, r *http.Request) { echoes[fault](w, p.sent(r)) })
	if p.run(fault, "login", "wiki") != 0 {
		p.t.Fatalf("got no sign-in:\n%s", p.output[fault+": mcpobo login wiki"])
	}
	h := p.start(1, "wiki", "--debug")[0]
	p.server.Intercept(authtest.When(callsTool, echo))
	_, err := h.Call("whoami", "{}")
	if err == nil {
		p.t.Errorf("%s: got a result, want an error", fault)
	}
	h.Close()
	p.keep(fault+": the bridge", fmt.Sprint(err, "\n", h.Stderr()))
	p.run(fault, "call", "wiki", "whoami")
	p.server.Intercept(echo)
	p.run(fault, "doctor", "wiki")
	p.run(fault, "login", "wiki", "--account", "new")
	p.server.Intercept()

	p.provider.Intercept(authtest.When(func(r *http.Request) bool { return r.Method == http.MethodPost }, echo))
	for _, args := range [][]string{
		{"token", "inspect", "wiki"}, {"token", "delegate", "wiki", "--scopes", "api://wiki/read"}, {"token", "refresh", "wiki"},
		{"token", "refresh", "corp"}, {"login", "corp"}, {"status", "--json"}, {"doctor", "wiki", "--json"},
	} {
		p.run(fault, args...)
	}
	p.keepFiles()
	p.run(fault, "logout", "--all")
	p.provider.Intercept()
}

// keepFiles keeps what mcpobo has written, all of which must be the user's alone.
func (p *planting) keepFiles() {
	for path, content := range files(p.t, p.Dir) {
		if slices.Contains(p.inputs, path) {
			continue
		}
		p.keep(path, path+"\n"+content)
		if info, err := os.Stat(path); err == nil && info.Mode()&0o077 != 0 {
			p.t.Errorf("got mode %v for %s, want it private", info.Mode(), path)
		}
	}
}

func TestNoSecretReachesAnyOutput(t *testing.T) {
	t.Parallel()
	modes := []string{"token_exchange", "oauth", "entra_obo", "id_jag", "client_credentials", "jwt_bearer", "none"}
	methods := []string{"client_secret_basic", "client_secret_post", "private_key_jwt"}
	faults := slices.Sorted(maps.Keys(echoes))
	// The quick form has each mode, form and fault; the full one has each mode with
	// each form, and with each fault.
	for i := range size(len(faults), len(modes)*len(secretForms)) {
		mode, form, method := modes[i%len(modes)], secretForms[i%len(secretForms)], methods[i/2%len(methods)]
		t.Run(mode+" with "+method+" as "+form, func(t *testing.T) {
			t.Parallel()
			p := newPlanting(t, mode, method, form)
			p.Browser.OnOpen(func(ctx context.Context, address string) {
				if page, err := authtest.Browse(ctx, address); err == nil {
					p.keep("a page", page.Body)
				}
			})
			first := int(*seed%1000) + size(i, i/len(modes)*2)
			for j := range size(1, 2) {
				p.provoke(faults[(first+j)%len(faults)])
			}
			p.run("at last", "audit")
			p.keepFiles()
			p.keep("the browser's arguments", strings.Join(p.Browser.Tabs(), "\n"))
			for _, secret := range p.provider.Secrets() {
				p.watch(secret, "a token or code")
			}

			p.mu.Lock()
			defer p.mu.Unlock()
			for where, text := range p.output {
				for mark, what := range p.marks {
					if at := strings.Index(text, mark); at >= 0 {
						t.Errorf("%s shows %s: …%s", where, what, text[max(0, at-160):at+len(mark)])
						break
					}
				}
			}
		})
	}
}
