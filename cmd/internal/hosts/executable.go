package hosts

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/mcpobo/mcpobo/cmd/internal/lazy"
)

// These match slash-separated paths.
var (
	goBuildFolder = lazy.Regexp(`/go-build\d*/|/[0-9a-f]{64}-d/`)
	homebrewKeg   = lazy.Regexp(`^(.*)/(?:Cellar|Caskroom)/([^/]+)/[^/]+/(.+)$`)
	scoopVersion  = lazy.Regexp(`(?i)^(.*/scoop/apps/[^/]+)/v?\d[^/]*/(.+)$`)
	nixStore      = lazy.Regexp(`/nix/store/`)
)

// Executable returns an absolute path to the running binary that will outlive
// an upgrade. running is the result of [os.Executable], and invoked is
// os.Args[0]. It fails for the temporary binary of "go run".
func Executable(sys System, running, invoked string) (string, error) {
	self, err := os.Stat(running)
	if err != nil {
		return "", fmt.Errorf("finding the mcpobo binary: %w", err)
	}
	for _, path := range executableCandidates(sys, running, invoked) {
		if info, err := os.Stat(path); err == nil && os.SameFile(info, self) && filepath.IsAbs(path) && lasts(path) {
			return path, nil
		}
	}
	if goBuildFolder().MatchString(filepath.ToSlash(running)) {
		return "", fmt.Errorf(`%s is a temporary binary from "go run", which a host would not find later; `+
			`run "go install ./cmd/mcpobo" and use that binary`, running)
	}
	return running, nil
}

// executableCandidates lists paths that may lead to the binary, best first.
func executableCandidates(sys System, running, invoked string) []string {
	separator := ":"
	if sys.OS == "windows" {
		separator = ";"
	}
	name := filepath.Base(running)
	var paths []string
	for dir := range strings.SplitSeq(sys.getenv("PATH"), separator) {
		dir = strings.Trim(dir, `"`)
		paths = append(paths, filepath.Join(dir, "mcpobo"+exeSuffix(sys)), filepath.Join(dir, name))
	}
	if !filepath.IsAbs(invoked) {
		invoked = filepath.Join(sys.Dir, invoked)
	}
	paths = append(paths, invoked)

	slashed := filepath.ToSlash(running)
	if m := homebrewKeg().FindStringSubmatch(slashed); m != nil {
		paths = append(paths, filepath.Join(m[1], "bin", name), filepath.Join(m[1], "opt", m[2], m[3]))
	}
	if m := scoopVersion().FindStringSubmatch(slashed); m != nil {
		paths = append(paths, filepath.Join(m[1], "current", m[2]))
	}
	if nixStore().MatchString(slashed) {
		for _, profile := range []string{
			filepath.Join(sys.Home, ".nix-profile"), "/etc/profiles/per-user/" + sys.getenv("USER"), "/run/current-system/sw",
		} {
			paths = append(paths, filepath.Join(profile, "bin", name))
		}
	}
	return paths
}

func exeSuffix(sys System) string {
	if sys.OS == "windows" {
		return ".exe"
	}
	return ""
}

// lasts reports whether path is outside the folders that hold one build.
func lasts(path string) bool {
	for _, folder := range []*regexp.Regexp{goBuildFolder(), homebrewKeg(), scoopVersion(), nixStore()} {
		if folder.MatchString(filepath.ToSlash(path)) {
			return false
		}
	}
	return true
}
