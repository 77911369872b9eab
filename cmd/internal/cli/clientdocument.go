package cli

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/mcpobo/mcpobo/auth"
)

func (a *app) newClientDocumentCmd() *cobra.Command {
	var cfg auth.Config
	cmd := &cobra.Command{
		Use:   "client-metadata URL",
		Short: "Print a Client ID Metadata Document to host",
		Long: `Print the document to publish at URL. With client_metadata_url set to that URL,
providers that support such documents need no registration.`,
		Example: "  mcpobo client-metadata https://example.com/mcpobo.json > mcpobo.json",
		Args:    wantArgs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			if port := cfg.Callback.Port; port < 0 || port > math.MaxUint16 {
				return usagef("--callback-port is %d; use 1 to 65535", port)
			}
			cfg.Client.MetadataURL = args[0]
			doc, err := auth.ClientDocument(cfg, a.version)
			if err != nil {
				return usageError{err}
			}
			a.out.Printf("%s\n", string(doc))
			return nil
		},
	}
	cmd.Flags().StringVar(&cfg.Callback.Host, "callback-host", "", "the host in the redirect URI")
	cmd.Flags().IntVar(&cfg.Callback.Port, "callback-port", 0, "the port in the redirect URI")
	cmd.Flags().StringVar(&cfg.Callback.Path, "callback-path", "", "the path in the redirect URI")
	return cmd
}
