#!/usr/bin/env bash
# Publish the genomes in folder $1, then pull, extract and mirror them from a server on loopback,
# over HTTP and as a public S3 bucket. It writes to the current folder, and needs on the PATH only
# gpucomp with its s3 extra, python and cmp.
set -euo pipefail

examples=$1
sample=Al-Hasa_1_2013.fna
served() { python "$examples/serve.py" . "$@"; }

gpucomp compress "$examples"/*.fna -o site
gpucomp index site

served gpucomp pull "{url}site/$sample.gpz" --ref "$examples/EMC_2012.fna" -o pulled.fna
cmp pulled.fna "$examples/$sample"

{ read -r record _ && read -r bases; } <"$examples/$sample"
region=${record#>}:1-20
[[ $(gpucomp list "site/$sample.gpz") == *"${record#>}"* ]]
[[ $(gpucomp extract "site/$sample.gpz" "$region") == ">$region"$'\n'"${bases:0:20}" ]]

served gpucomp mirror '{url}site' -o by-http
served "$BASH" -c 'AWS_ENDPOINT_URL={url} AWS_ENDPOINT_URL_S3={url} AWS_SKIP_SIGNATURE=true \
    gpucomp mirror s3://site/ -o by-s3'
for genome in "$examples"/*.fna; do
    cmp "$genome" "by-http/${genome##*/}"
    cmp "$genome" "by-s3/${genome##*/}"
done
