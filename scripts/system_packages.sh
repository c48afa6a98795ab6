# install_system_packages NAME...: installs those Debian packages that are missing.
install_system_packages() {
    local missing=() package as_root=()
    if ! command -v apt-get > /dev/null; then
        echo "This set-up needs Debian's apt. For other systems see docs/reference/installing.md." >&2
        return 1
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2> /dev/null) == "install ok installed" ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" > /dev/null
}
