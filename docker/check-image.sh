#!/usr/bin/env bash
# Builds the image with neither a Docker engine nor a registry, and gets a forecast from it.
# Needs root, debootstrap, buildah and curl. MIRROR names a Debian mirror.
set -euo pipefail
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
base=localhost/covcast-base image=localhost/covcast port=${PORT:-8765}
bundle=/etc/ssl/certs/ca-certificates.crt
folder=$(mktemp -d)
trap 'wait; buildah rm "${container:-}" >/dev/null || true; rm -rf "$folder"' EXIT

if ! buildah inspect --type image $base >/dev/null 2>&1; then
  debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
    bookworm "$folder/root" ${MIRROR:-} >/dev/null
  empty=$(buildah from scratch)
  buildah add --quiet "$empty" "$folder/root" /
  buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$empty"
  buildah commit --quiet --rm "$empty" $base
fi

# The build trusts what this machine trusts, and uses its package index. The image keeps neither.
printf '[global]\ncert = %s\n' $bundle >"$folder/pip.conf"
index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
[[ -z $index ]] || echo "index-url = $index" >>"$folder/pip.conf"
buildah bud --format docker --pull-never --build-arg BASE=$base --tag $image \
  --volume $bundle:$bundle:ro --volume "$folder/pip.conf:/etc/pip.conf:ro" .

container=$(buildah from --pull-never $image)
install -d -o 10001 -g 10001 "$folder/data"
inside=(buildah run --volume "$folder/data:/data" --env COVCAST_HOST=127.0.0.1 --env "COVCAST_PORT=$port" "$container" --)
[[ $("${inside[@]}" id -u) == 10001 ]]
"${inside[@]}" covcast init sample
key=$("${inside[@]}" covcast key create check)
# The server stops by itself, since a signal to buildah does not always reach it.
"${inside[@]}" timeout --foreground --preserve-status 30 covcast serve &
server=$!
curl -fsS --retry 25 --retry-delay 1 --retry-all-errors -H "Authorization: Bearer $key" \
  "http://127.0.0.1:$port/v1/models/sample/covariance" | grep '"covariance":\[\['
mapfile -t health < <(buildah inspect --type image --format \
  '{{range slice .Docker.Config.Healthcheck.Test 1}}{{println .}}{{end}}' $image)
"${inside[@]}" "${health[@]:0:3}"
wait $server
echo "The image serves the sample as user 10001, and passes its health check."
