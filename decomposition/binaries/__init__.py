"""The search over binaries that an edit adds: who is served, which links carry data, and any others."""
