package bridge

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/mcpobo/mcpobo/bridge/internal/jsonrpc"
	"github.com/mcpobo/mcpobo/bridge/internal/rawjson"
)

const (
	memoryVersion = 1
	// maxRemembered bounds each remembered list. A longer one is forgotten.
	maxRemembered = 16 << 20
)

type rawValue = json.RawMessage

// record is the stored form of memory.
type record struct {
	Version   int                 `json:"version"`
	Verdict   verdict             `json:"verdict"`
	Handshake *greeting           `json:"handshake,omitempty"`
	Lists     map[string]rawValue `json:"lists,omitempty"` // by method: the items of all pages
}

// memory is what the server said last time. It is saved in the background.
type memory struct {
	*env
	stored   []byte        // belongs to the goroutine that saves
	loadTime time.Duration // for which the host's first request went unread

	mu            sync.Mutex
	record        record
	paging        map[string]*pages
	dirty, saving bool
}

// pages is a list that the host is part of the way through.
type pages struct {
	items [][]byte
	size  int
	next  string
}

func loadMemory(e *env) *memory {
	m := &memory{env: e, paging: map[string]*pages{}}
	if e.Memory != nil {
		start := time.Now()
		blob, err := e.Memory.Load()
		m.loadTime = time.Since(start)
		if err == nil && len(blob) > 0 {
			err = jsonrpc.Unmarshal(blob, &m.record)
		}
		if err != nil || m.record.Version != memoryVersion {
			e.Logger.Debug("nothing usable is remembered of the server", "error", err)
			m.record = record{}
		}
		m.stored = blob
	}
	lists := map[string]rawValue{}
	for method, items := range m.record.Lists {
		// A blob that was edited by hand may have line breaks, which stdout cannot take.
		if rawjson.IsArray(items) {
			lists[method] = compact(items)
		}
	}
	if g := m.record.Handshake; g != nil {
		g.Capabilities, g.ServerInfo = compact(g.Capabilities), compact(g.ServerInfo)
	}
	m.record.Version, m.record.Lists = memoryVersion, lists
	return m
}

func compact(value []byte) []byte {
	var b bytes.Buffer
	if !rawjson.HasLineBreak(value) || json.Compact(&b, value) != nil {
		return value
	}
	return b.Bytes()
}

func (m *memory) verdict() verdict {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.record.Verdict
}

func (m *memory) setVerdict(v verdict) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.record.Verdict; old.Legacy != v.Legacy || old.isModern() != v.isModern() || (old.Modern == nil) != (v.Modern == nil) {
		m.record.Verdict = v
		m.changed()
	}
}

// foreign reports whether what is remembered was said to another account.
func (m *memory) foreign() bool { return m.Memory != nil && m.Memory.Foreign() }

func (m *memory) greeting() (g greeting, known bool) {
	foreign := m.foreign()
	m.mu.Lock()
	defer m.mu.Unlock()
	if foreign || m.record.Handshake == nil {
		return greeting{}, false
	}
	return *m.record.Handshake, true
}

// list returns the remembered items of a list method, or nil.
func (m *memory) list(method string) []byte {
	if m.foreign() {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.record.Lists[method]
}

// observe remembers the result of req, if it is a handshake or a list.
func (m *memory) observe(req *message, result []byte) {
	if isHandshake(req.Method) {
		m.setGreeting(parseGreeting(result))
	} else if _, key := listOf(req.Method); key != "" {
		m.addPage(req.Method, rawjson.Text(req.Params, "cursor"), rawjson.Text(result, "nextCursor"), rawjson.Get(result, key))
	}
}

func (m *memory) setGreeting(g greeting) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.record.Handshake; old == nil || old.Version != g.Version || old.Instructions != g.Instructions ||
		!bytes.Equal(old.Capabilities, g.Capabilities) || !bytes.Equal(old.ServerInfo, g.ServerInfo) {
		m.record.Handshake = &g
		m.changed()
	}
}

// addPage joins the pages of a list as the host walks them. A cursor means
// nothing in a later run, so only a whole list is kept.
func (m *memory) addPage(method, cursor, next string, items []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.paging[method]
	if cursor == "" {
		p = new(pages)
	}
	if p == nil || p.next != cursor || !rawjson.IsArray(items) {
		return
	}
	delete(m.paging, method)
	if p.size += len(items); p.size > maxRemembered {
		delete(m.record.Lists, method)
		m.changed()
		return
	}
	if next != "" || cursor != "" {
		p.items = slices.AppendSeq(p.items, rawjson.Elements(items))
	}
	if next != "" {
		p.next, m.paging[method] = next, p
		return
	}
	if cursor != "" {
		items = rawjson.Array(p.items...)
	}
	if !bytes.Equal(m.record.Lists[method], items) {
		m.record.Lists[method] = items
		m.changed()
	}
}

// changed has the record saved. The caller holds m.mu.
func (m *memory) changed() {
	if m.dirty = true; m.Memory == nil || m.saving {
		return
	}
	m.saving = true
	m.tasks.run(func() {
		for r, ok := m.snapshot(); ok; r, ok = m.snapshot() {
			if err := m.save(r); err != nil {
				m.Logger.Warn("what the server said was not saved for the next start", "error", err)
			}
		}
	})
}

// snapshot returns the record if it needs saving.
func (m *memory) snapshot() (record, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.record
	r.Lists = maps.Clone(r.Lists)
	m.saving, m.dirty = m.dirty, false
	return r, m.saving
}

func (m *memory) save(r record) error {
	var blob bytes.Buffer
	encoder := json.NewEncoder(&blob)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(r); err != nil || bytes.Equal(blob.Bytes(), m.stored) {
		return err
	}
	// A newer mcpobo may have written since this one started.
	if current, err := m.Memory.Load(); err == nil {
		if version, _ := strconv.Atoi(string(rawjson.Get(current, "version"))); version > memoryVersion {
			return nil
		}
	}
	if err := m.Memory.Save(blob.Bytes()); err != nil {
		return err
	}
	m.stored = blob.Bytes()
	return nil
}
