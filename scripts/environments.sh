# recent_environment FOLDER PACKAGE...: makes a virtual environment of Python 3.12 or later, once.
recent_environment() {
    local folder=$1 python
    shift
    [[ -e $folder/installed ]] && return
    for python in ${RECENT_PYTHON:-} python3.12 python3.13 python3 "$HOME"/.pyenv/versions/3.1[2-9]*/bin/python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2> /dev/null; then
            "$python" -m venv "$folder"
            "$folder/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
            touch "$folder/installed"
            return
        fi
    done
    echo "No Python 3.12 or later was found; name one in RECENT_PYTHON." >&2
    return 1
}

# system_environment FOLDER: makes a virtual environment that sees Debian's MPI and PETSc.
system_environment() {
    # The python3 on PATH may not be the one that the system's petsc4py was built for.
    /usr/bin/python3 -m venv --system-site-packages "$1"
    # Without PETSc's development package, Debian's petsc4py is not on the module path.
    local site_packages
    site_packages=$("$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    ls -d /usr/lib/petscdir/petsc3.*/*-real/lib/python3/dist-packages | sort -V | tail -n 1 > "$site_packages/petsc.pth"
    # petsc4py is compiled against the system's numpy, so pip must not replace it.
    /usr/bin/python3 -c 'import numpy; print(f"numpy=={numpy.__version__}")' > "$1/constraints.txt"
}

# install_into FOLDER ARGUMENT...: pip, in an environment that system_environment has made.
install_into() {
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check --constraint "$1/constraints.txt" "${@:2}"
}

# install_if_offered FOLDER EXTRA USE: not every machine has a wheel of every extra, as Linux on ARM has none of Gmsh.
install_if_offered() {
    install_into "$1" --only-binary gmsh,netCDF4 --editable ".[$2]" ||
        echo "pip could not install parfem's extra \"$2\", so $3 cannot be read. All else works." \
            "See docs/reference/installing.md." >&2
}
