"""From raw trawl records to abundance indices."""
