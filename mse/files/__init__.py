"""Text, tables and TOML as people save them; writing whole or not at all; finding things by name."""
