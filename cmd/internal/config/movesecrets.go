package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/sensitive"
)

// MoveSecrets hands each literal secret to store, and puts keychain:NAME in its
// place. NAME is made of owner, the entry's name, and the key. A header counts
// as a secret if its name or value looks like a credential.
//
// Called with a store that only collects, it lets the caller write to the
// keychain after [Add] has accepted the entry.
func (s *Settings) MoveSecrets(owner string, store func(name, value string) error) error {
	secrets := s.Secrets()
	for _, label := range slices.Sorted(maps.Keys(secrets)) {
		value := unescapeVariables(secrets[label].body())
		header, isHeader := strings.CutPrefix(label, "headers.")
		if secrets[label].form != FormLiteral || label == "certificate" || isHeader && !sensitive.Name(header) && !sensitive.Value(value) {
			continue
		}
		name := owner + "." + strings.Map(nameRune, strings.ToLower(label))
		if err := store(name, value); err != nil {
			return fmt.Errorf("storing %s: %w", label, err)
		}
		if isHeader {
			s.Headers = maps.Clone(s.Headers)
			s.Headers[header] = KeychainSecret(name)
		} else {
			*findKey(label).in(s).Addr().Interface().(*Secret) = KeychainSecret(name)
		}
	}
	return nil
}
