"""Tables as people save them, validated specifications, and finding things by name."""
