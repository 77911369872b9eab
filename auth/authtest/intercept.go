package authtest

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
)

// A Middleware stands between a client and the real handler, next. It may
// answer in that handler's place, delay it, or change the request or the reply.
// The request's Form is already parsed, and is what the real handler reads.
// Middleware runs concurrently and under no lock, so it may block, and may call
// the provider's methods.
type Middleware func(next http.Handler) http.Handler

// On applies m only to requests for the endpoint e.
func On(e Endpoint, m Middleware) Middleware {
	return When(func(r *http.Request) bool { return r.Context().Value(endpointKey{}) == e }, m)
}

// Times applies m only to the first n requests that reach it.
func Times(n int, m Middleware) Middleware {
	var seen atomic.Int64
	return When(func(*http.Request) bool { return seen.Add(1) <= int64(n) }, m)
}

// When applies m only to requests for which match reports true.
func When(match func(*http.Request) bool, m Middleware) Middleware {
	return func(next http.Handler) http.Handler {
		wrapped := m(next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if match(r) {
				wrapped.ServeHTTP(w, r)
			} else {
				next.ServeHTTP(w, r)
			}
		})
	}
}

// Reply answers in the real handler's place. The content type is JSON if the
// body is, and is otherwise detected from the body.
func Reply(status int, body string) Middleware {
	return func(http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if json.Valid([]byte(body)) {
				w.Header().Set("Content-Type", "application/json")
			}
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body) // the client may have left
		})
	}
}

// EditJSON lets edit change the JSON object in a successful reply of the real
// handler. Other replies pass unchanged. It buffers, so it does not suit streams.
func EditJSON(edit func(reply map[string]any)) Middleware {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			rec := httptest.NewRecorder()
			next.ServeHTTP(rec, r)
			maps.Copy(w.Header(), rec.Header())

			body := rec.Body.Bytes()
			var reply map[string]any
			if rec.Code/100 == 2 && json.Unmarshal(body, &reply) == nil && reply != nil {
				edit(reply)
				body = must(json.Marshal(reply))
				w.Header().Del("Content-Length")
			}
			w.WriteHeader(rec.Code)
			_, _ = w.Write(body) // the client may have left
		})
	}
}
