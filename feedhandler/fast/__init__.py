"""FAST 1.1 and 1.2: template files, the compiler that makes decoders from them, and an encoder."""
