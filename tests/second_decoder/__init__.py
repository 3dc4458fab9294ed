"""A second decoder, which follows docs/ and shares no code with gpucomp. It is plain and slow."""
