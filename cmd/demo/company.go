package main

import (
	"fmt"
	"net/http/httptest"
)

// user is the company's one employee.
const user = "alice"

// A service is one of the company's MCP servers, with its one tool.
type service struct {
	name        string
	tool        string
	description string
	answer      string // a format for the caller's name
}

func (s service) audience() string { return "api://" + s.name }
func (s service) scope() string    { return s.name + ".read" }

func (s service) answerFor(subject string) string { return fmt.Sprintf(s.answer, subject) }

// A company is an identity provider and the MCP servers that trust it.
type company struct {
	provider *provider
	servers  []*server
}

func startCompany() (*company, error) {
	services := []service{
		{"billing", "unpaid_invoices", "List your unpaid invoices.", "%s has 2 unpaid invoices."},
		{"calendar", "next_meeting", "Show your next meeting.", "%s meets the design team at 10:30."},
		{"wiki", "recent_pages", "List the pages that you edited.", "%s last edited the onboarding guide."},
	}
	p, err := startProvider(services)
	if err != nil {
		return nil, fmt.Errorf("starting the provider: %w", err)
	}
	c := &company{provider: p}
	for _, s := range services {
		c.servers = append(c.servers, startServer(s, p.issuer, p.keys))
	}
	return c, nil
}

func (c *company) close() {
	for _, s := range c.servers {
		shutDown(s.http)
	}
	shutDown(c.provider.http)
}

// newLoopbackServer binds a loopback port, so that the handler, which the caller
// sets before starting the server, can be told its own address.
func newLoopbackServer() (s *httptest.Server, origin string) {
	s = httptest.NewUnstartedServer(nil)
	return s, "http://" + s.Listener.Addr().String()
}

// shutDown does not wait for the event streams of bridges that still run.
func shutDown(s *httptest.Server) {
	s.CloseClientConnections()
	s.Close()
}
