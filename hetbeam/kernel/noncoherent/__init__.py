"""The duality kernel for non-coherent networks, where each station sends a stream of its own."""
