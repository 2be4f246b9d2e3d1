# The hooks use the pinned tools in .venv, so they agree with `make lint`. Install them with `make hooks`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: layers
        name: import rules
        entry: .venv/bin/lint-imports --no-logo
        language: system
        files: ^plugins/.*\.py$
        pass_filenames: false
      - id: private-keys
        name: no private key
        entry: '^-----BEGIN [A-Z ]*PRIVATE KEY-----$'
        language: pygrep
        types: [text]
