#!/bin/bash
# Builds the Dockerfile and tries the image, with no Docker engine and no image registry.
#
#   sudo tools/try_container.sh FOLDER
#
# It needs buildah and debootstrap, and 10 GB in FOLDER, which is yours to delete afterwards.
# The last commit is what is built.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
mkdir -p "${1:?give a folder to work in}"
cd "$1"
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$PWD/store" --runroot "$PWD/run" --storage-driver vfs "$@"; }

[ -d base ] || debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm base
# pip in the image trusts what this machine trusts, as it must behind a proxy.
cp /etc/ssl/certs/ca-certificates.crt base/etc/ssl/host.crt
base=$(buildah from scratch)
buildah add --quiet "$base" base /
buildah config --env PIP_CERT=/etc/ssl/host.crt --env PATH=/usr/sbin:/usr/bin:/sbin:/bin \
    --env "CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-3}" "$base"
buildah commit --quiet --rm "$base" gpumc-base

rm -rf source && mkdir source
git -C "$repository" archive HEAD | tar -x -C source
buildah build --pull-never --build-arg BASE=localhost/gpumc-base --tag gpumc source
[ "$(buildah inspect --type image --format '{{.OCIv1.Config.Entrypoint}}' gpumc)" = "[gpumc]" ]

mkdir -p home data && chown 1000 home data
cat > data/cube.toml <<'END'
geometry = { shape = [8, 8, 8], lower = [-5, -5, -5], upper = [5, 5, 5], fill = "water" }
materials.water = { density = 1.0, composition = "H2O" }
sources = [{ position = [0, 0, 0], direction = "isotropic", energy = 60 }]
tallies.dose = { score = "dose", over = "voxels" }
END
cat > data/trial.sh <<'END'
set -eux
[ "$(id -u)" = 1000 ]
if touch "$HOME/file" || command -v g++; then exit 1; fi
gpumc doctor
gpumc run cube.toml --seed 1 -o one.h5
UCX_TLS=self,sm FI_TCP_IFACE=lo FI_SOCKETS_IFACE=lo \
    mpiexec -launcher fork -hosts 127.0.0.1 -localhost 127.0.0.1 -n 2 \
    gpumc run cube.toml --seed 1 --checkpoint state.h5 -o two.h5
rm state.h5
gpumc dose --phantom --histories 1e5 --quiet -o dose
python - <<'PYTHON'
import numpy as np
from cupy_backends.cuda.libs import nvrtc
import gpumc
one, two = map(gpumc.load_result, ["one.h5", "two.h5"])
assert two.device.startswith("2 MPI ranks")
np.testing.assert_allclose(two["dose"].mean, one["dose"].mean, rtol=1e-10)
np.testing.assert_allclose(two["dose"].std_error, one["dose"].std_error, rtol=1e-7)
assert one.backend == "native"
print("NVRTC", nvrtc.getVersion())
PYTHON
du -sh /opt/gpumc
END
container=$(buildah from --pull-never gpumc)
buildah run --env HOME=/home/gpumc --volume "$PWD/home:/home/gpumc:ro" --volume "$PWD/data:/data" \
    "$container" -- bash trial.sh
echo "The image works."
