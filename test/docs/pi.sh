# shellcheck shell=bash
# What the reader of docs/raspberry-pi.md has before they start, and the checks of that page's notes.

same() {
    [[ $1 == "$2" ]]
}

# ask_myapp COUNT: has it commit that many rows, and prints how many it holds.
ask_myapp() {
    /src/test/docs/myapp.py --ask "$1"
}

# By stock SQLite.
rows() {
    sqlite3 "$1" 'SELECT count(*) FROM readings'
}

# has_every_row FOLDER: the service runs, on the database that it had when we last looked.
has_every_row() {
    local now
    now=$(ask_myapp 10)
    ((now > known_rows + 10))
    [[ ! -e $1/app.db.corrupt ]]
    known_rows=$now
}

set_up_pi() {
    rm /usr/local/bin/onewrite* /usr/local/lib/libonewrite*
    ldconfig
    PATH=/src/test/docs/pi:$PATH
    ln -s /src/scripts .
    useradd --system --user-group myapp
    install /src/test/docs/myapp.py /usr/local/bin/myapp
    chown myapp: /var/lib/myapp
    printf '%s\n' '[Service]' User=myapp 'ExecStart=/usr/local/bin/myapp /var/lib/myapp/app.db' \
        >/etc/systemd/system/myapp.service
    systemctl daemon-reload
    systemctl start myapp
    chmod 640 /var/lib/myapp/app.db*
    known_rows=$(ask_myapp 100)
}

start_myapp_without_onewrite() {
    local folder=/etc/systemd/system/myapp.service.d
    systemctl stop myapp
    mv $folder $folder.off
    systemctl daemon-reload
    systemctl start myapp
    mv $folder.off $folder
    systemctl daemon-reload
}

set_up_docker() {
    mkdir plain /srv/myapp
    cp /usr/local/bin/myapp plain
    printf '%s\n' 'FROM debian' 'COPY myapp /usr/local/bin/' 'RUN mkdir -p /data' \
        'CMD myapp /data/app.db' >plain/Dockerfile
    docker build -t myapp plain
    docker run -d --name myapp -v /srv/myapp:/data myapp
    known_rows=$(ask_myapp 100)
}
