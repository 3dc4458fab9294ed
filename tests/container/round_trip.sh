#!/usr/bin/env bash
# Build the Dockerfile with buildah and run a round trip inside the image, with no daemon and no
# image registry. Run it as root on Debian, with buildah and mmdebstrap installed.
#
# The base is this host's Debian release, from its apt mirror. pip gets this host's index and
# certificates. Arguments go to `buildah build`, as in: round_trip.sh --build-arg EXTRAS=cuda13
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT

buildah() { command buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"; }
fail() { echo "FAILED: $*" >&2; exit 1; }

# pip_setting NAME: from the environment, or else from pip's configuration.
pip_setting() {
    local variable=PIP_${1^^}
    printenv "${variable//-/_}" || python3 -m pip config get "global.$1" 2>/dev/null
}

make_base() {
    local suite mirror
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $suite" | sed -n 1p)
    mmdebstrap --quiet --variant=apt "$suite" "$work/base.tar" ${mirror:+"$mirror"}
    buildah from --name base scratch >/dev/null
    buildah add --quiet base "$work/base.tar" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin base
    buildah commit --quiet --rm base localhost/base >/dev/null
}

build_image() {
    local name value secrets=(--secret "id=pip.conf,src=$work/pip.conf")
    echo "[global]" >"$work/pip.conf"
    for name in index-url proxy; do
        if value=$(pip_setting "$name"); then echo "$name = $value" >>"$work/pip.conf"; fi
    done
    if value=$(pip_setting cert); then
        echo "cert = /run/secrets/ca.crt" >>"$work/pip.conf"
        secrets+=(--secret "id=ca.crt,src=$value")
    fi
    buildah build --isolation chroot --pull-never --build-arg BASE=localhost/base \
        "${secrets[@]}" --tag localhost/gpucomp "$@" "$root"
}

make_base
build_image "$@"
buildah from --pull-never --name test localhost/gpucomp >/dev/null

# `buildah run` takes the image's user, environment and folder, but not its entry point.
entry_point=$(buildah inspect --format '{{range .OCIv1.Config.Entrypoint}}{{.}}{{end}}' test)
inside() {
    buildah run --isolation chroot --volume "$root/examples:/examples:ro" \
        --volume "$root/tests/container:/checks:ro" test -- "$@"
}

[[ $entry_point == gpucomp ]] || fail "the entry point is '$entry_point'"
user=$(inside id -u)
((user != 0)) || fail "the image runs as root"
inside sh -c '! command -v g++' || fail "the compiler is in the final image"
inside python -c 'from cupy.cuda import nvrtc; print("NVRTC", *nvrtc.getVersion())'

sample=/examples/Al-Hasa_1_2013.fna
inside "$entry_point" compress "$sample" -p 0.5% --novel 1% -o sample.gpz
inside "$entry_point" decompress sample.gpz --ref /examples/EMC_2012.fna --backend cpu -o sample.fa
inside cmp sample.fa "$sample"
inside bash /checks/commands.sh /examples
inside "$entry_point" doctor
buildah run --isolation chroot --user 12345:12345 test -- sh -c 'mkdir "$XDG_CACHE_HOME/trial"' ||
    fail "another user cannot write to the cache"

echo "The round trip as user $user restored the input exactly ($SECONDS s in all)."
