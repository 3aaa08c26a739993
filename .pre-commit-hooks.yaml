- id: gpumvq
  name: gpumvq
  description: Shrinks PNG files in place, and never grows one.
  entry: gpumvq-hook
  language: python
  types: [png]
  require_serial: true
