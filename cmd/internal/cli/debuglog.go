package cli

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
)

// maxDebugLog is the size at which the debug log starts afresh.
const maxDebugLog = 8 << 20

// logToFile copies the log to the home folder, since hosts hide standard error.
func (a *app) logToFile() (stop func()) {
	home, err := a.home()
	if err == nil {
		err = os.MkdirAll(home, 0o700)
	}
	var f *os.File
	if err == nil {
		f, err = os.OpenFile(filepath.Join(home, "debug.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	}
	if err != nil {
		a.log.Warn("cannot write the debug log: " + err.Error())
		return func() {}
	}
	a.log.Debug("logging to " + f.Name())
	file := slog.NewTextHandler(debugLog{f, &a.keys}, &slog.HandlerOptions{Level: a}).WithAttrs([]slog.Attr{slog.Int("pid", os.Getpid())})
	a.log = slog.New(slog.NewMultiHandler(a.log.Handler(), file))
	return func() { f.Close() }
}

// A debugLog appends to a file that many processes share, and empties it when full.
type debugLog struct {
	file *os.File
	keys *pathKeys
}

func (d debugLog) Write(line []byte) (int, error) {
	if size, err := d.file.Seek(0, io.SeekEnd); err == nil && size > maxDebugLog {
		if err := os.Truncate(d.file.Name(), 0); err != nil {
			return 0, err
		}
	}
	if _, err := d.file.WriteString(d.keys.elide(string(line))); err != nil {
		return 0, err
	}
	return len(line), nil
}
