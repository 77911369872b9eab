package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mcpobo/mcpobo/auth/authtest"
)

const (
	guardedPath  = "/mcp"
	openPath     = "/open" // the same, for the floor, which has no token
	metadataPath = "/.well-known/oauth-protected-resource" + guardedPath
	sessionID    = "bench-session"
)

// A server is an MCP server with an echo tool, and its provider. Any time that it
// took would flatter the ratios, so it finds fields by searching, looks a token
// up without decoding it, and wants a DPoP proof but does not verify it.
type server struct {
	scenario
	http     *httptest.Server
	provider *authtest.Provider
	toolList []byte
	tokens   sync.Map // the Authorization values seen to be good
	bodies   sync.Pool

	connections, lookups atomic.Int64
	httpVersion          atomic.Int32 // of the latest message
}

func newServer(sc scenario) *server {
	s := &server{scenario: sc, bodies: sync.Pool{New: func() any { return new(bytes.Buffer) }}}
	var opts authtest.Options
	if sc.dpop {
		opts.DPoP = &authtest.DPoP{Required: true}
	}
	s.provider = authtest.New(opts)

	const tool = `{"name":%q,"description":"Returns the text that it is given, so that a caller can see that nothing was lost on the way.",` +
		`"inputSchema":{"type":"object","properties":{"text":{"type":"string","description":"What to return"}},"required":["text"]}}`
	s.toolList = fmt.Appendf(nil, tool, "echo")
	for i := 1; i < sc.tools; i++ {
		s.toolList = fmt.Appendf(s.toolList, ","+tool, "echo_"+strconv.Itoa(i))
	}

	s.http = httptest.NewUnstartedServer(s)
	s.http.Config.ErrorLog = log.New(io.Discard, "", 0) // contestants exit in mid-handshake
	s.http.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			s.connections.Add(1)
		}
	}
	if s.http.EnableHTTP2 = sc.tls; sc.tls {
		s.http.StartTLS()
	} else {
		s.http.Start()
	}
	return s
}

func (s *server) close() {
	s.http.CloseClientConnections()
	s.http.Close()
	s.provider.Close()
}

// authRequests counts the requests so far for discovery, registration or a token.
func (s *server) authRequests() int {
	n := int(s.lookups.Load())
	for _, e := range []authtest.Endpoint{authtest.Metadata, authtest.JWKS, authtest.Register, authtest.Token} {
		n += len(s.provider.Requests(e))
	}
	return n
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.URL.Path == metadataPath:
		s.lookups.Add(1)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"resource":%q,"authorization_servers":[%q],"dpop_bound_access_tokens_required":%t}`,
			s.http.URL+guardedPath, s.provider.Issuer, s.dpop)
	case r.URL.Path != guardedPath && r.URL.Path != openPath:
		s.lookups.Add(1)
		http.NotFound(w, r)
	case r.URL.Path == guardedPath && !s.admits(r):
		w.Header().Set("WWW-Authenticate", fmt.Sprintf("%s resource_metadata=%q", s.scheme(), s.http.URL+metadataPath))
		w.WriteHeader(http.StatusUnauthorized)
	case r.Method == http.MethodPost:
		s.httpVersion.Store(int32(r.ProtoMajor))
		s.answer(w, r)
	case r.Method == http.MethodGet:
		w.Header().Set("Content-Type", "text/event-stream")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}
}

func (s *server) scheme() string {
	if s.dpop {
		return "DPoP"
	}
	return "Bearer"
}

func (s *server) admits(r *http.Request) bool {
	value := r.Header.Get("Authorization")
	if _, known := s.tokens.Load(value); !known {
		scheme, token, _ := strings.Cut(value, " ")
		if scheme != s.scheme() || !slices.Contains(s.provider.Secrets(), token) {
			return false
		}
		s.tokens.Store(value, true)
	}
	return !s.dpop || r.Header.Get("Dpop") != ""
}

func (s *server) answer(w http.ResponseWriter, r *http.Request) {
	buf := s.bodies.Get().(*bytes.Buffer)
	defer s.bodies.Put(buf)
	buf.Reset()
	if _, err := buf.ReadFrom(r.Body); err != nil {
		return
	}
	body := buf.Bytes()
	id, method := idOf(body), string(between(body, `"method":"`, `"`))
	const about = `"capabilities":{"tools":{}},"serverInfo":{"name":"bench","version":"1"}`
	modern := s.serverEra == modernEra
	switch {
	case id == nil:
		w.WriteHeader(http.StatusAccepted)
	case method == "server/discover" && modern:
		s.reply(w, id, `"supportedVersions":["`+modernEra+`"],`+about, nil, "")
	case method == "initialize" && !modern:
		w.Header().Set("Mcp-Session-Id", sessionID)
		s.reply(w, id, `"protocolVersion":"`+legacyEra+`",`+about, nil, "")
	case !modern && r.Header.Get("Mcp-Session-Id") != sessionID, modern && !bytes.Contains(body, []byte(`"`+modernEra+`"`)):
		http.Error(w, "this is not a request of revision "+s.serverEra, http.StatusBadRequest)
	case method == "tools/list":
		s.reply(w, id, `"tools":[`, s.toolList, `]`)
	case method == "tools/call":
		s.reply(w, id, `"content":[{"type":"text","text":"`, textOf(body), `"}]`)
	default:
		http.Error(w, "unknown method", http.StatusBadRequest)
	}
}

// reply sends a result whose members are head, middle and tail, without copying the middle.
func (s *server) reply(w http.ResponseWriter, id []byte, head string, middle []byte, tail string) {
	if s.serverEra == modernEra {
		tail += `,"resultType":"complete"`
	}
	head, tail = `{"jsonrpc":"2.0","id":`+string(id)+`,"result":{`+head, tail+`}}`
	if s.events {
		head, tail = "event: message\ndata: "+head, tail+"\n\n"
		w.Header().Set("Content-Type", "text/event-stream")
		// As with real servers, the stream's end then follows in a write of its own.
		defer http.NewResponseController(w).Flush()
	} else {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", strconv.Itoa(len(head)+len(middle)+len(tail)))
	}
	// The host notices a failed write.
	_, _ = io.WriteString(w, head)
	_, _ = w.Write(middle)
	_, _ = io.WriteString(w, tail)
}

// between returns what stands between the first open and the next end, or nil.
func between(message []byte, open, end string) []byte {
	_, rest, _ := bytes.Cut(message, []byte(open))
	if value, _, ok := bytes.Cut(rest, []byte(end)); ok {
		return value
	}
	return nil
}

// idOf returns a message's id, or nil. No message here has another key of that name.
func idOf(message []byte) []byte {
	_, rest, _ := bytes.Cut(message, []byte(`"id":`))
	if end := bytes.IndexAny(rest, ",}"); end > 0 {
		return rest[:end]
	}
	return nil
}

// textOf returns the text of a call or of its result, still escaped. No text here has a brace.
func textOf(message []byte) []byte {
	return bytes.TrimSuffix(between(message, `"text":"`, `}`), []byte(`"`))
}
