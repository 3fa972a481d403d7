#!/bin/bash
# The owner, mode, ACL and extended attributes of the files that the tool makes, and links to them.
# shellcheck source=test/tool/cases.sh
. "$(dirname "$0")/cases.sh"

# adorn FILE OWNER MODE
adorn() {
    need_root
    chown "$2" "$1"
    chmod "$3" "$1"
    setfacl -m u:4321:rw "$1" || skip_case 'no ACLs here'
    setfattr -n user.note -v "of $1" "$1" || skip_case 'no extended attributes here'
}

test_replaced_file_keeps_its_own() {
    local before
    stock a.db "$(fill 3)"
    ow app.db "$(fill 4)"
    adorn app.db 7:7 600
    adorn a.db 1234:2345 2640
    setfattr -n trusted.mark -v 0x00ff a.db
    before=$(rights a.db)
    cp a.db plain.db
    for command in 'convert a.db' 'convert --back a.db' 'export app.db a.db --force' \
        'salvage app.db a.db --force' 'import plain.db a.db --force' 'format a.db --force'; do
        # shellcheck disable=SC2086 # several words
        onewrite $command
        same "$(rights a.db)" "$before"
    done
}

test_new_file_gets_those_of_its_source() {
    local file
    umask 077
    stock a.db "$(fill 3)"
    adorn a.db 1234:2345 660
    onewrite import a.db app.db
    onewrite export app.db b.db
    onewrite salvage app.db c.db
    onewrite attach app.db --journal fast.log --journal-size 1 --force-volatile
    for file in app.db b.db c.db fast.log; do
        same "$(rights $file)" "$(rights a.db)"
    done
}

test_default_acl_of_the_folder_adds_nobody() {
    stock a.db "$(fill 3)"
    chmod 640 a.db
    setfacl -d -m u:4321:rw . || skip_case 'no ACLs here'
    onewrite convert a.db
    same "$(rights a.db)" "$(id -u):$(id -g) 640"
}

test_without_root() {
    need_root
    chmod 777 .
    stock theirs.db "$(fill 3)"
    chmod 666 theirs.db
    refuses 'cannot keep its owner' theirs.db as_user 1234 onewrite convert theirs.db
    chmod 664 theirs.db
    as_user 1234 onewrite import theirs.db app.db
    same "$(rights app.db)" '1234:1234 644'
    adorn app.db 1234:1234 400
    before=$(rights app.db)
    as_user 1234 onewrite convert --back app.db
    same "$(rights app.db)" "$before"
    as_user 1234 onewrite convert app.db
    same "$(rights app.db)" "$before"
    exits 0 'cannot keep its owner' as_user 1234 onewrite export app.db theirs.db --force
}

test_dangling_links_are_followed() {
    mkdir data links
    stock a.db "$(fill 3)"
    for name in app out saved blank; do
        ln -s "../data/$name.db" "links/$name"
        ln -s "$PWD/links/$name" "$name"
    done
    onewrite import a.db app
    onewrite export app out
    onewrite salvage app saved
    onewrite format blank
    same "$(find . -type f | sort | xargs)" "./a.db $(echo ./data/{app,blank,out,saved}.db)"
    ln -s loop loop
    exits 1 'symbolic links' onewrite export app loop
    ln -s none/x lost
    exits 1 'no folder' onewrite export app lost
}

run_cases tool/rights
