package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/bridge"
	"github.com/mcpobo/mcpobo/cmd/internal/audit"
	"github.com/mcpobo/mcpobo/cmd/internal/config"
	"github.com/mcpobo/mcpobo/cmd/internal/network"
)

// newBridgeCmd returns "bridge SERVER" or, for remote, what "URL [PORT]" runs.
func (a *app) newBridgeCmd(remote bool) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bridge SERVER",
		Short: "Serve MCP on stdio, relaying to a server",
		Long: `Serve MCP on standard input and output, relaying to a remote server. This is the
command that a host starts. If a sign-in is needed, it opens the browser and
carries on afterwards.` + settingsHelp,
		Example: `  mcpobo bridge linear
  mcpobo bridge https://mcp.example.com/mcp --header 'X-Tenant: acme'
  mcpobo https://mcp.example.com/mcp 3334    # as with mcp-remote`,
		Args:              wantArgs(1, -1), // Remote explains those too many
		ValidArgsFunction: a.completeNames(1, config.Server),
	}
	flags := bindSettings(cmd, config.Server, "account", "header", "scopes", "transport", "ignore-tool", "allow-http")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return a.refuse(cmd.Context(), hintedError{usageError{config.FlagError(err)}, "mcpobo bridge --help"})
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.bridge(cmd.Context(), func() (*link, error) {
			if remote || len(args) > 1 {
				if err := flags.ApplyRemote(args); err != nil {
					return nil, err
				}
			}
			return a.openLink(args[0], linkOptions{flags: flags, serverOnly: true})
		})
	}
	return cmd
}

// bridge serves a host with the link that open returns, or else with its error.
func (a *app) bridge(ctx context.Context, open func() (*link, error)) error {
	ctx, cancel := withParent(ctx)
	defer cancel()
	if a.debug {
		defer a.logToFile()()
	}

	l, err := open()
	if err != nil {
		return a.refuse(ctx, err)
	}
	if a.in.Interactive() {
		a.log.Info("waiting for MCP messages; a host should start this command, and mcpobo tools tries a server by hand")
	}

	if strings.HasPrefix(l.Settings.URL, "https:") {
		go network.WarmRoots() // it ends by itself, and nothing needs it to
	}
	g := a.newGate(ctx, l)
	opts := a.bridgeOptions(l)
	opts.RoundTripper, opts.SignIn, opts.Memory = g, g.request, &memory{link: l}
	in, undo := oneThread(a.streams)
	defer undo()
	out, stop := whenQuiet(a.streams.Out, trimAfter, trimMemory)
	defer stop()
	err = bridge.Run(ctx, in, out, opts)
	cancel()
	g.wait()
	return errors.Join(err, l.close())
}

// refuse shows why a bridge cannot start. Few users see a server's log, so the host is told too.
func (a *app) refuse(ctx context.Context, err error) error {
	ctx, cancel := withParent(ctx)
	defer cancel()
	shown := a.show(err)
	if !a.in.Interactive() {
		_ = bridge.Refuse(ctx, a.streams.In, a.streams.Out, err)
	}
	return shown
}

// bridgeOptions translates a link's settings.
func (a *app) bridgeOptions(l *link) bridge.Options {
	s := &l.Settings
	return bridge.Options{
		URL:     s.URL,
		Name:    l.Name,
		Version: a.version,
		Transport: map[config.Transport]bridge.Transport{
			config.TransportHTTP:     bridge.TransportStreamableOnly,
			config.TransportSSE:      bridge.TransportSSEOnly,
			config.TransportSSEFirst: bridge.TransportSSEFirst,
		}[s.Transport],
		Legacy:         s.Protocol == config.ProtocolLegacy,
		DisableCookies: s.DisableCookies,
		MaxMessageSize: s.MaxMessageSize,
		PingInterval:   s.PingInterval,
		StallTimeout:   max(0, s.BodyTimeout),
		AllowTools:     s.AllowTools,
		IgnoreTools:    s.IgnoreTools,
		OnToolCall:     l.toolAuditor(),
		Redact:         a.keys.elide,
		Logger:         a.log,
	}
}

// toolAuditor records each denied call and, with audit_calls, every other. It is
// nil where there can be nothing to record.
func (l *link) toolAuditor() func(bridge.ToolCall) {
	s := &l.Settings
	if !s.AuditCalls && len(s.AllowTools)+len(s.IgnoreTools) == 0 {
		return nil
	}
	return func(call bridge.ToolCall) {
		if !s.AuditCalls && call.Outcome != bridge.OutcomeDenied {
			return
		}
		e := describeHolder(l.source.Status())
		e.Kind, e.Tool, e.Outcome = audit.ToolCall, call.Tool, audit.OK
		switch call.Outcome {
		case bridge.OutcomeDenied:
			e.Kind, e.Outcome, e.Detail = audit.Denial, audit.Denied, "blocked by allow_tools or ignore_tools"
		case bridge.OutcomeError, bridge.OutcomeCancelled:
			e.Outcome, e.Detail = audit.Failed, string(call.Outcome)
		}
		l.record(e)
	}
}
