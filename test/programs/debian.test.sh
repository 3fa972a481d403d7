#!/bin/bash
# Programs from Debian, unchanged. Each does the same on stock SQLite and under the preload.
# shellcheck source=test/programs/twin.sh
. "$(dirname "$0")/twin.sh"

twice() {
    "$@"
    "$@"
}

test_php_pdo() {
    # shellcheck disable=SC2016 # PHP's variables
    twin app.db twice php -r '
        $db = new PDO("sqlite:app.db");
        $db->exec("CREATE TABLE IF NOT EXISTS t (a UNIQUE)");
        $insert = $db->prepare("INSERT INTO t SELECT count(*) FROM t");
        foreach (["commit", "rollBack"] as $end) {
            $db->beginTransaction();
            for ($i = 0; $i < 500; $i++) $insert->execute();
            $db->$end();
        }
        try { $db->exec("INSERT INTO t VALUES (1)"); } catch (PDOException $e) { echo $e->getMessage(); }
        print_r($db->query("SELECT count(*), sum(a) FROM t")->fetch());'
    same_rows app.db
}

test_php_sqlite3() {
    # shellcheck disable=SC2016
    twin app.db twice php -r '
        $db = new SQLite3("app.db");
        echo $db->querySingle("PRAGMA journal_mode = WAL");
        $db->exec("CREATE TABLE IF NOT EXISTS t (a); INSERT INTO t VALUES (zeroblob(100000))");
        $blob = $db->openBlob("t", "a", $db->lastInsertRowID(), "main", SQLITE3_OPEN_READWRITE);
        fwrite($blob, str_repeat("php", 30000));
        fclose($blob);
        $copy = new SQLite3("copy.db");
        $db->backup($copy);
        echo " ", md5($copy->querySingle("SELECT group_concat(hex(a)) FROM t")), "\n";'
    same_rows app.db
    same_rows copy.db
}

test_perl() {
    # shellcheck disable=SC2016
    twin app.db twice perl -MDBI -E '
        my $db = DBI->connect("dbi:SQLite:app.db", "", "", {RaiseError => 1, AutoCommit => 0});
        $db->do("CREATE TABLE IF NOT EXISTS t (a)");
        $db->do("INSERT INTO t VALUES (?)", undef, $_) for 1 .. 500;
        $db->commit;
        $db->do("DELETE FROM t");
        $db->rollback;
        say $db->selectrow_array("SELECT sum(a) FROM t");
        $db->disconnect'
    same_rows app.db
}

test_ruby() {
    twin app.db twice ruby -rsqlite3 -e '
        db = SQLite3::Database.new("app.db")
        db.execute("CREATE TABLE IF NOT EXISTS t (a)")
        db.transaction { 500.times { |i| db.execute("INSERT INTO t VALUES (?)", [i]) } }
        p db.execute("SELECT sum(a) FROM t")'
    same_rows app.db
}

use_subversion() {
    local svn=(svn --config-dir "$PWD/config" --non-interactive)
    svnadmin create repository
    "${svn[@]}" checkout "file://$PWD/repository" work
    cd work
    seq 1000 | split -l 100
    "${svn[@]}" add x*
    "${svn[@]}" commit -m first
    "${svn[@]}" move xaa moved
    "${svn[@]}" status
    "${svn[@]}" commit -m second
    "${svn[@]}" update -r 1
    svnadmin verify ../repository
}

test_subversion() {
    twin work/.svn/wc.db use_subversion
    onewrite check ours/repository/db/rep-cache.db
}

use_django() {
    /usr/bin/python3 -m django startproject shop .
    /usr/bin/python3 manage.py migrate
    /usr/bin/python3 manage.py shell -c "$(<"$here/django_users.py")"
    /usr/bin/python3 manage.py dumpdata auth.group >groups.json
    /usr/bin/python3 manage.py migrate auth zero
    /usr/bin/python3 manage.py migrate
    /usr/bin/python3 manage.py loaddata groups.json
    /usr/bin/python3 manage.py dumpdata auth.group
}

test_django() {
    twin db.sqlite3 use_django
    grep -F 'Installed 80 object(s)' ours.out
}

test_gdal_reads_the_database_of_proj() {
    on_both gdalsrsinfo -o proj4 EPSG:4326
    diff stock.out ours.out
    grep -F +proj=longlat ours.out
}

# use_gdal FORMAT FILE: writes points, reprojects them into a second layer, and reads both back.
use_gdal() {
    { echo x,y,name && seq 200 | awk '{ print $1 / 10 "," 40 + $1 / 20 ",point" $1 }'; } >points.csv
    ogr2ogr -f "$1" "$2" points.csv -oo X_POSSIBLE_NAMES=x -oo Y_POSSIBLE_NAMES=y -a_srs EPSG:4326
    ogr2ogr -update "$2" "$2" points -nln projected -t_srs EPSG:3857
    ogrinfo -al -spat 0 0 5 50 "$2"
    ogrinfo "$2" -sql 'SELECT * FROM projected WHERE x > 19'
}

# GDAL knows both formats by the first bytes of the file.
test_gdal_geopackage() {
    twin map.gpkg use_gdal GPKG map.gpkg
    grep -F "using driver \`GPKG' successful" ours.out
}

test_gdal_sqlite() {
    twin map.db use_gdal SQLite map.db
    grep -F "using driver \`SQLite' successful" ours.out
}

run_cases programs/debian
