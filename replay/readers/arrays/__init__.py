"""Arrays that programs save, with no fixed meaning."""
