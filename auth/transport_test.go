package auth_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpobo/mcpobo/auth"
	"github.com/mcpobo/mcpobo/auth/authtest"
)

func TestATokenGoesOnlyToItsServersOrigin(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		s := b.approved(b.config())
		other := b.newServer(http.HandlerFunc(whoami), authtest.ResourceOptions{})
		_, err := call(t.Context(), s, other.URL)
		wantError(t, err, "refusing to send")

		b.server.Intercept(withHeader("Location", other.URL, authtest.Reply(http.StatusTemporaryRedirect, "")))
		_, err = (&http.Client{Transport: s}).Get(b.server.URL) //nolint:bodyclose // there is none beside an error
		wantError(t, err, "refusing to send")
		same(t, "requests elsewhere", len(other.Requests(authtest.Protected)), 0)
	})
}

func TestTheRetryAfterA401HasTheSameBody(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		b.server = b.newServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body) // a part would fail the test
			fmt.Fprintf(w, "%s", body)
		}), authtest.ResourceOptions{})
		s := b.approved(b.config())
		b.provider.WithdrawAccessTokens()
		b.serves(s, `{"jsonrpc":"2.0","id":1,"method":"ping"}`)

		b.provider.WithdrawAccessTokens()
		req, err := http.NewRequest(http.MethodPost, b.server.URL, io.LimitReader(strings.NewReader("once"), 4))
		succeeds(t, err)
		_, err = s.RoundTrip(req) //nolint:bodyclose // there is none beside an error
		wantError(t, wantType[*auth.Error](t, err), "cannot be sent again")
		same(t, "headers added to the caller's request", len(req.Header), 0)
	})
}

func TestTheTokenGoesInTheConfiguredHeaderAndIsMaskedWhenEchoed(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		cfg := b.config()
		cfg.TokenHeader, cfg.TokenFormat = "X-Token", "Token {token}"
		cfg.Headers = map[string]auth.Secret{"X-Key": literal("Key gateway-secret")}
		s := b.approved(cfg)
		b.server.Intercept(func(http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				http.Error(w, r.Header.Get("X-Token")+"|"+r.Header.Get("X-Key")+"|"+r.Header.Get("Authorization"), http.StatusBadRequest)
			})
		})
		r, err := call(t.Context(), s, b.server.URL)
		succeeds(t, err)
		same(t, "body", r.body, "Token [redacted]|Key [redacted]|\n")
		same(t, "logged", strings.Contains(b.logged(), "gateway-secret"), false)
	})
}

func TestModeNoneReadsItsHeadersAgainAfterA401(t *testing.T) {
	inPlainBubble(t, func(t *testing.T, b *bubble) {
		var token string
		renew := func() { token = b.provider.Mint(authtest.Claims{Audience: []string{b.server.URL}}) }
		cfg := b.config()
		cfg.Mode, cfg.Headers = auth.ModeNone, map[string]auth.Secret{
			"Authorization": func(context.Context) (string, error) { return "Bearer " + token, nil },
		}
		s := b.source(cfg)
		for range 2 {
			renew()
			b.serves(s, "alice")
			b.provider.WithdrawAccessTokens()
		}
		wantError(t, b.callAll(s), "HTTP 401")

		renew()
		token += "\r\n"
		b.serves(b.source(cfg), "alice")
		token = "x\r\nX-Admin: 1"
		wantError(t, b.callAll(b.source(cfg)), "line break")
		_, err := s.Inspect(t.Context(), true)
		wantError(t, err, "mode is none")
	})
}
