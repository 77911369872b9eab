package bridge

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

// probeTimeout is how long a server gets to answer a request that it may not know.
const probeTimeout = 10 * time.Second

// A way is a protocol in which a server may be reached. The names are stored.
type way string

const (
	wayModern     way = "modern"
	wayStreamable way = "streamable"
	waySSE        way = "sse"
)

// A verdict is what is known of the ways that a server offers.
type verdict struct {
	// Modern is nil until a probe has given a clear answer.
	Modern *bool `json:"modern,omitempty"`
	// Legacy is the legacy transport that last worked.
	Legacy way `json:"legacy,omitempty"`
}

func (v verdict) isModern() bool { return v.Modern != nil && *v.Modern }

// An opener makes one attempt to find a way to the server.
type opener struct {
	*dialer
	life  context.Context // ends with the connection
	hello *message
	host  era

	verdict verdict
	tried   []way
}

// ways returns what to try, in order: first what worked last time for a host of this era.
func (o *opener) ways() []way {
	var ways []way
	switch o.Transport {
	case TransportSSEFirst:
		ways = []way{waySSE, wayModern, wayStreamable}
	case TransportStreamableOnly:
		ways = []way{wayModern, wayStreamable}
	case TransportSSEOnly:
		ways = []way{waySSE}
	default:
		ways = []way{wayModern, wayStreamable, waySSE}
	}
	if o.Legacy {
		ways = slices.DeleteFunc(ways, func(w way) bool { return w == wayModern })
	}
	first := o.verdict.Legacy
	if o.host == eraModern && !o.Legacy && (o.verdict.Modern == nil || o.verdict.isModern()) {
		first = ""
	}
	if first == "" && o.verdict.isModern() {
		first = wayModern
	}
	if i := slices.Index(ways, first); i > 0 {
		ways = slices.Insert(slices.Delete(ways, i, i+1), 0, first)
	}
	return ways
}

func (o *opener) open(ctx context.Context) (*connection, error) {
	o.verdict = o.memory.verdict()
	refusals := map[way]error{}
	var unsettled way // is tried again once a clear refusal of another shows that the server is up
	for ways := o.ways(); len(ways) > 0; ways = ways[1:] {
		w := ways[0]
		if slices.Contains(o.tried, w) && !inconclusive(refusals[w]) || w == waySSE && !suggestsSSE(refusals[wayStreamable]) {
			continue
		}
		conn, refused, err := o.try(ctx, w)
		if err == nil {
			o.memory.setVerdict(o.verdict)
			return conn, nil
		}
		if !refused || ctx.Err() != nil {
			return nil, err
		}
		o.Logger.Debug("the server does not take this protocol", "protocol", w, "reason", err)
		if inconclusive(err) && refusals[w] == nil {
			unsettled = w
		} else if !inconclusive(err) && unsettled != "" {
			ways, unsettled = append(ways, unsettled), ""
		}
		refusals[w] = err
	}
	return nil, cmp.Or(refusals[wayStreamable], refusals[waySSE], refusals[wayModern])
}

// inconclusive reports whether a try may have failed only because the server was asleep or unwell.
func inconclusive(err error) bool {
	refusal, ok := errors.AsType[*serverError](err)
	return retriable(err) || ok && refusal.status >= http.StatusInternalServerError
}

// suggestsSSE reports whether HTTP+SSE is worth a try after this refusal of initialize, if any.
func suggestsSSE(err error) bool {
	refusal, ok := errors.AsType[*serverError](err)
	return !ok || refusal.wrongDoor() && !refusal.modern()
}

// try connects in one way. Refused says that another way may succeed.
func (o *opener) try(ctx context.Context, w way) (conn *connection, refused bool, err error) {
	o.tried = append(o.tried, w)
	if w == wayModern {
		return o.tryModern(ctx)
	}
	if conn, err = o.openSession(ctx, w); err == nil {
		o.verdict.Legacy = w
		return conn, false, nil
	}
	refusal, ok := errors.AsType[*serverError](err)
	refused = ok && (refusal.wrongDoor() || refusal.status == http.StatusOK) || hasCode(err, codeBadReply) || errors.Is(err, errNoStream)
	if refused && o.verdict.Legacy == w {
		o.verdict.Legacy = ""
	}
	return nil, refused, harmless(err)
}

func (o *opener) tryModern(ctx context.Context) (conn *connection, refused bool, err error) {
	c := newStateless(o.env, o.modernMeta())
	if o.host == eraModern && o.verdict.isModern() {
		return &connection{link: c}, false, nil // the host's own first request will tell if this has changed
	}
	probeCtx, cancel := context.WithTimeoutCause(ctx, probeTimeout, broken(errors.New("no answer to server/discover")))
	defer cancel()
	result, err := c.discover(probeCtx)
	legacy, modern := offers(rawjson.Get(result, "supportedVersions"))
	refusal, _ := errors.AsType[*serverError](err)
	switch {
	case err == nil && !modern:
		o.verdict.Modern = new(false)
		return nil, true, fail(codeBadReply, "the server does not offer revision %s", modernVersion)
	case showsLegacy(err):
		o.verdict.Modern = new(false)
		return nil, true, err
	case refusal != nil && (refusal.modern() || retriable(harmless(err))), is[*SignInError](err), is[*NotSentError](err):
		return nil, false, harmless(err)
	case err != nil:
		// This shows no era. But some legacy servers crash or hang on a method that
		// they do not know, and if the trouble is general, initialize will meet it too.
		return nil, true, harmless(err)
	}

	o.verdict.Modern = new(true)
	if o.host == eraModern {
		return &connection{link: c, greeting: result}, false, nil
	}
	if legacy && !slices.Contains(o.tried, wayStreamable) {
		if conn, refused, err := o.try(ctx, wayStreamable); !refused {
			return conn, false, err
		}
	}
	g := parseGreeting(result)
	return &connection{
		link:     newAsLegacy(o.life, c, &o.asks, g.Capabilities),
		greeting: g.result(methodInitialize, o.hello.Params, o.identity()),
	}, false, nil
}

func (o *opener) openSession(ctx context.Context, w way) (*connection, error) {
	s := newSession(o.life, o.env)
	conn := &connection{link: s, session: s}
	s.unsolicited = o.out.unsolicited
	var translator *asModern
	if o.host == eraModern {
		translator = newAsModern(s)
		conn.link, s.unsolicited = translator, translator.unsolicited
	}
	var err error
	if w == waySSE {
		err = s.openOneStream(ctx)
	}
	if err == nil {
		conn.greeting, err = s.handshake(ctx, o.initialize())
	}
	if err != nil {
		o.tasks.run(s.close)
		return nil, err
	}
	if translator != nil {
		g := parseGreeting(conn.greeting)
		// Legacy tasks are not the modern extension of that name.
		g.Capabilities = rawjson.With(g.Capabilities, without("tasks"))
		translator.capabilities = g.Capabilities
		conn.greeting = g.result(methodDiscover, nil, o.identity())
	}
	return conn, nil
}

// client returns the host's capabilities and its description, from either era's opening.
func (o *opener) client() (capabilities, info []byte) {
	params, meta := o.hello.Params, rawjson.Get(o.hello.Params, "_meta")
	if o.hello.Method != methodInitialize {
		params = nil
	}
	return firstObject(rawjson.Get(params, "capabilities"), rawjson.Get(meta, metaCapabilities), rawjson.Object()),
		firstObject(rawjson.Get(params, "clientInfo"), rawjson.Get(meta, metaClientInfo), o.identity())
}

// modernMeta returns the _meta that introduces the host to a modern server.
func (o *opener) modernMeta() []byte {
	capabilities, info := o.client()
	return rawjson.Object(text(metaVersion, modernVersion), field(metaCapabilities, capabilities), field(metaClientInfo, info))
}

// initialize returns the request that introduces the host to a legacy server.
func (o *opener) initialize() *message {
	if o.hello.Method == methodInitialize {
		return o.hello
	}
	capabilities, info := o.client()
	return jsonrpc.NewRequest(o.newID(), methodInitialize,
		rawjson.Object(text("protocolVersion", lastLegacyVersion), field("capabilities", capabilities), field("clientInfo", info)))
}
