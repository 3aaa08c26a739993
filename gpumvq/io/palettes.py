def resolve_palette(p): return p
