package cli_test

import (
	"testing"

	"github.com/mcpobo/mcpobo/cmd/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
