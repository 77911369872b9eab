package lazy

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"testing"
)

// A bad pattern would otherwise show only when a user first needs it.
func TestEveryLazyPatternCompiles(t *testing.T) {
	paths, _ := filepath.Glob("../*/*.go") // the count below tells
	files, found := token.NewFileSet(), 0
	for _, path := range paths {
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if call, ok := node.(*ast.CallExpr); ok && types.ExprString(call.Fun) == "lazy.Regexp" {
				arg, err := types.Eval(files, nil, token.NoPos, types.ExprString(call.Args[0]))
				if err != nil {
					t.Fatalf("%s: %v; want a literal pattern", files.Position(call.Pos()), err)
				}
				Regexp(constant.StringVal(arg.Value))()
				found++
			}
		}
	}
	if found == 0 {
		t.Error("found no pattern")
	}
}
