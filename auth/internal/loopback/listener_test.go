package loopback

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
)

const hostile = `"><script>alert(1)</script>`

func listen(t *testing.T) *Listener {
	t.Helper()
	l, err := Listen("127.0.0.1", 0, "/cb")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	return l
}

// request returns l's answer, once there is one.
func request(l *Listener, method, address string) *httptest.ResponseRecorder {
	rec := httptest.NewRecorder()
	l.ServeHTTP(rec, httptest.NewRequest(method, address, nil))
	return rec
}

func TestOnlyTheExpectedStateIsTakenAndOnlyOnce(t *testing.T) {
	l := listen(t)
	if got := request(l, http.MethodGet, "/cb?state=&code=1").Code; got != http.StatusBadRequest {
		t.Errorf("before a state is expected: HTTP %d", got)
	}
	visits := l.Expect("right")
	for _, stray := range [][2]string{
		{"GET", "/cb"}, {"GET", "/cb?state=wrong&code=1"}, {"GET", "/cb?state=wrong&error=access_denied"},
		{"GET", "/favicon.ico?state=right"}, {"HEAD", "/cb?state=right&code=1"}, {"OPTIONS", "/cb?state=right&code=1"},
	} {
		if got := request(l, stray[0], stray[1]).Code; got < 400 || len(visits) > 0 {
			t.Fatalf("%s: HTTP %d and %d visits", stray, got, len(visits))
		}
	}
	go func() { (<-visits).Succeed("docs") }()
	for _, want := range []string{"You are signed in", "out of date"} {
		if got := request(l, http.MethodGet, "/cb?state=right&code=1").Body.String(); !strings.Contains(got, want) {
			t.Errorf("the page lacks %q:\n%s", want, got)
		}
	}
}

func TestPaste(t *testing.T) {
	l := listen(t)
	for address, want := range map[string]bool{
		"http://127.0.0.1:1/cb?code=1&state=s":           true,
		"\"http://127.0.0.1:1/cb?code=1&state=s\"\r\n":   true,
		"<127.0.0.1:1/cb?state=s&code=1#_=_>":            true,
		"code=1&state=s":                                 true,
		"/cb?error=access_denied&state=s":                true,
		"http://127.0.0.1:1/cb?code=1&state=other":       false,
		"http://127.0.0.1:1/cb?code=1":                   false,
		"https://as.example/auth?client_id=c&state=s&x=": false,
		"": false,
	} {
		if visits := l.Expect("s"); l.Paste(address) != want || (len(visits) == 1) != want {
			t.Errorf("Paste(%q) is not %v", address, want)
		}
	}
}

func TestAQuestionIsAnsweredOnlyByItsForm(t *testing.T) {
	l := listen(t)
	address, answer := l.Ask("s", Question{})
	request(l, http.MethodGet, address+"&answer=yes")
	request(l, http.MethodPost, "/confirm?state=guess&answer=yes")
	if len(answer) > 0 {
		t.Fatal("a link or a guess answered it")
	}
	go func() {
		if visit := <-answer; visit.Accepted() {
			visit.Redirect("https://as.example/")
		} else {
			visit.Fail(errors.New("declined"))
		}
	}()
	if got := request(l, http.MethodPost, address+"&answer=yes").Header(); got.Get("Location") != "https://as.example/" || got.Get("Referrer-Policy") != "no-referrer" {
		t.Errorf("the answer's header is %v", got)
	}
}

func TestPagesKeepTextAsTextAndLoadNothing(t *testing.T) {
	for _, p := range []page{successPage(hostile), failurePage(errors.New(hostile)), questionPage(&Question{hostile, hostile, hostile}, hostile)} {
		rec := httptest.NewRecorder()
		p.ServeHTTP(rec, nil)
		body, policy := rec.Body.String(), rec.Header().Get("Content-Security-Policy")
		if strings.Contains(body, "<script") || !strings.Contains(body, "&lt;script&gt;") || strings.Contains(body, "://") {
			t.Errorf("the page is:\n%s", body)
		}
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") {
			t.Errorf("the policy is %q", policy)
		}
	}
}

func TestCloseAnswersAWaitingTab(t *testing.T) {
	l, err := Listen("127.0.0.1", 0, "/cb")
	if err != nil {
		t.Fatal(err)
	}
	visits, closed := l.Expect("s"), make(chan struct{})
	go func() {
		defer close(closed)
		<-visits
		l.Close()
	}()
	resp, err := http.PostForm(l.RedirectURI(), url.Values{"state": {"s"}, "code": {"1"}})
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); !strings.Contains(string(body), "stopped before") {
		t.Errorf("the page is:\n%s", body)
	}
	<-closed
}

func TestASpareConnectionIsDropped(t *testing.T) {
	l := listen(t)
	spare, err := net.Dial("tcp", strings.TrimPrefix(l.origin, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	defer spare.Close()
	resp, err := http.Get(l.RedirectURI()) // accepted after the spare one
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	l.dropUnused()
	if _, err := spare.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("reading gives %v; want EOF", err)
	}
}

func TestOnlyLoopbackIsBound(t *testing.T) {
	for _, host := range []string{"", "0.0.0.0", "::", "192.0.2.1", "example.com"} {
		if _, err := Listen(host, 0, "/cb"); err == nil || !strings.Contains(err.Error(), "not loopback") {
			t.Errorf("Listen(%q): %v", host, err)
		}
	}
}

// B3: a browser may take localhost for either loopback address.
func TestLocalhostIsEveryLoopbackThatTheMachineHas(t *testing.T) {
	want := 1
	if taken, err := net.Listen("tcp", "[::1]:0"); err == nil {
		defer taken.Close()
		want = 2
		if _, err := bind("localhost", taken.Addr().(*net.TCPAddr).Port); err == nil {
			t.Error("it shares a port with a program that has its IPv6 side")
		}
	}
	sockets, err := bind("localhost", 0)
	if err != nil || len(sockets) != want {
		t.Fatalf("%d sockets, %v; want %d", len(sockets), err, want)
	}
	for _, socket := range sockets {
		if addr := socket.Addr().(*net.TCPAddr); !addr.IP.IsLoopback() || addr.Port != sockets[0].Addr().(*net.TCPAddr).Port {
			t.Errorf("bound %s", addr)
		}
		socket.Close()
	}
}
