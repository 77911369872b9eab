package authtest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
)

// A refusal is an OAuth error response (RFC 6749, section 5.2).
type refusal struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func refuse(code, format string, args ...any) *refusal {
	return &refusal{Code: code, Description: fmt.Sprintf(format, args...)}
}

func (no *refusal) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status := http.StatusBadRequest
	if no.Code == "invalid_client" && r.Method == http.MethodPost {
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Basic realm="authtest"`)
	}
	jsonReply(status, no).ServeHTTP(w, r)
}

func jsonReply(status int, v any) http.Handler {
	return Reply(status, string(must(json.Marshal(v))))(nil)
}

// handle serves one of the provider's endpoints. The function decide runs under
// p.mu and returns the reply, which is written once the lock is released.
func (p *Provider) handle(method string, decide func(*http.Request) http.Handler) http.Handler {
	locked := func(r *http.Request) http.Handler {
		p.mu.Lock()
		defer p.mu.Unlock()
		return decide(r)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		p.proofs.offerNonce(w, r)
		if no := checkRequest(r, method); no != nil {
			no.ServeHTTP(w, r)
			return
		}
		// Read the body first, so that a slow client cannot hold the lock.
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if err != nil {
			refuse("invalid_request", "reading the body: %v", err).ServeHTTP(w, r)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		locked(r).ServeHTTP(w, r)
	})
}

func checkRequest(r *http.Request, method string) *refusal {
	if r.Method != method {
		return refuse("invalid_request", "the method must be %s", method)
	}
	if method == http.MethodPost && r.URL.RawQuery != "" {
		return refuse("invalid_request", "parameters belong in the body, not in the URL")
	}
	for name, values := range r.Form {
		if len(values) > 1 && name != "resource" && name != "audience" {
			return refuse("invalid_request", "the parameter %s is repeated", name)
		}
	}
	return nil
}
