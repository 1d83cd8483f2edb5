"""`auto`, the default algorithm: several kinds of step that share one history."""
