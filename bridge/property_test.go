package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/mcpobo/mcpobo/bridge"
)

// Each seed plays a different mix of eras, replies, faults, cancellations and timing.
func TestEveryRequestHasExactlyOneOutcome(t *testing.T) {
	for seed := range uint64(200) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			bubble(t, func(t *testing.T, s *server) { playRandomly(t, s, rand.New(rand.NewPCG(seed, 0))) })
		})
	}
}

func playRandomly(t *testing.T, s *server, r *rand.Rand) {
	const requests = 30
	fates := []func(visit){
		func(v visit) { v.result("{}") },
		func(v visit) { v.stream("data: %s\n\n", v.response("{}")) },
		func(v visit) { v.stream("data: %[1]s\n\ndata: %[1]s\n\n", v.response("{}")) },
		func(v visit) { v.stream("data: [%s]\n\n", v.response("{}")); v.hang() },
		func(v visit) { v.stream(`data: {"id":"stranger","result":{}}` + "\n\ndata: junk\n\n") },
		func(v visit) { v.stream("id: 1\n\ndata: {") },
		func(v visit) { v.WriteHeader(http.StatusBadGateway) },
		func(v visit) { s.restart(); v.result("{}") },
		visit.hang,
	}
	ran := map[int64]int{}
	s.modern = r.IntN(2) == 0
	s.on("tools/call", func(v visit) {
		args, limited := v.body.Get("params.arguments"), false
		s.change(func() {
			if limited = args.Get("limited").Bool() && len(s.visits)%2 == 0; !limited {
				ran[args.Get("n").Int()]++
			}
		})
		if limited {
			v.WriteHeader(http.StatusTooManyRequests)
			return
		}
		select {
		case <-time.After(time.Duration(args.Get("ms").Int()) * time.Millisecond):
			fates[args.Get("fate").Int()](v)
		case <-v.Context().Done():
		}
	})
	opts := s.options()
	opts.StallTimeout = time.Minute
	h := start(t, opts)
	replies, collected := map[string]int{}, make(chan struct{})
	go func() {
		defer close(collected)
		for line := range h.lines {
			if m := gjson.Parse(line); !m.Get("method").Exists() {
				replies[m.Get("id").String()]++
			}
		}
	}()

	opening, params := initialize, `"_meta":{}`
	if r.IntN(2) == 0 {
		opening, params = discover, meta
	}
	h.send(opening)
	cancelled := map[int]bool{}
	for n := 1; n <= requests; n++ {
		if r.IntN(6) == 0 {
			h.send(request(n, "tools/list", params))
		} else {
			h.send(callTool(n, "echo", params, fmt.Sprintf(`"arguments":{"n":%d,"fate":%d,"ms":%d,"limited":%t}`, n, r.IntN(len(fates)), 100*r.IntN(4), r.IntN(5) == 0)))
		}
		time.Sleep(time.Duration(r.IntN(3)) * 100 * time.Millisecond)
		switch r.IntN(15) {
		case 0, 1, 2:
			victim := max(1, n-r.IntN(3))
			cancelled[victim] = true
			h.send(cancellation(victim))
		case 3:
			s.refuse(&net.OpError{Op: "dial", Err: net.ErrClosed})
			time.AfterFunc(time.Duration(r.IntN(30))*time.Second, func() { s.refuse(nil) })
		case 4:
			_, complete := demandSignIn(s, bridge.StateAuthenticating)
			time.AfterFunc(time.Duration(r.IntN(60))*time.Second, complete)
		}
	}
	patient := r.IntN(2) == 0
	if patient {
		time.Sleep(5 * time.Minute)
	}
	closed := time.Now()
	h.stdin.Close()
	<-collected
	if patient {
		within(t, closed, 0, exitSlack) // nothing was left hanging for the exit to answer
	}

	for n := 1; n <= requests; n++ {
		if got := replies[fmt.Sprint(n)]; got > 1 || got == 0 && !cancelled[n] {
			t.Errorf("request %d got %d replies", n, got)
		}
		delete(replies, fmt.Sprint(n))
		s.change(func() {
			if ran[int64(n)] > 1 {
				t.Errorf("request %d ran %d times", n, ran[int64(n)])
			}
		})
	}
	if len(replies) != 1 || replies[gjson.Get(opening, "id").String()] != 1 {
		t.Errorf("other replies = %v, want only the handshake's", replies)
	}
}

const exitSlack = 2 * time.Second
