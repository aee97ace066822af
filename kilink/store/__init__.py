"""Links that last from run to run. docs/store.md describes the store and its tables."""
