version: 2
project_name: mcpobo

# GoReleaser wants its folder empty once the hook has run, so the two are apart.
dist: dist/release

env:
  - CGO_ENABLED=0

before:
  hooks:
    - go run -trimpath ./cmd/internal/manual dist/share {{ .Version }}

builds:
  - main: ./cmd/mcpobo
    flags: [-trimpath]
    ldflags: ["-s -w -X main.version={{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
    goos: [linux, darwin, windows]
    goarch: [amd64, arm64]

archives:
  - formats: [tar.gz]
    format_overrides:
      - goos: windows
        formats: [zip]
    files:
      - src: "[R]EADME.md"
      - src: docs
      - src: dist/share/man/*
        dst: man
      - src: dist/share/completions/*
        dst: completions

nfpms:
  - formats: [deb, rpm]
    description: Connects editors to remote MCP servers, signing in once
    maintainer: The mcpobo project
    section: utils
    contents:
      - src: dist/share/man/*
        dst: /usr/share/man/man1/
      - src: dist/share/completions/mcpobo.bash
        dst: /usr/share/bash-completion/completions/mcpobo
      - src: dist/share/completions/mcpobo.fish
        dst: /usr/share/fish/vendor_completions.d/mcpobo.fish
      - src: dist/share/completions/_mcpobo
        dst: /usr/share/zsh/vendor-completions/_mcpobo
        packager: deb
      - src: dist/share/completions/_mcpobo
        dst: /usr/share/zsh/site-functions/_mcpobo
        packager: rpm

checksum:
  name_template: checksums.txt
