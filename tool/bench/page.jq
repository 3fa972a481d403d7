# The tables of docs/performance.md, for publish.sh. Their input is an object with each section's
# report under its name.

# ---- Numbers and tables ----

def commas: if length > 3 then (.[:-3] | commas) + "," + .[-3:] else . end;

def fixed($places):
  (. * pow(10; $places) | round | tostring) as $digits
  | ("000"[:[$places + 1 - ($digits | length), 0] | max] + $digits)
  | if $places == 0 then commas else .[:-$places] + "." + .[-$places:] end;

def number:
  if . == null then "not measured" else fixed(if . < 9.995 then 2 elif . < 99.95 then 1 else 0 end) end;

def times: if . == null then number else fixed(if . < 9.95 then 1 else 0 end) + "×" end;

def over($other): if . == null or $other == null or $other == 0 then null else . / $other end;

def row: "| " + join(" | ") + " |";

# The first $labels columns hold text.
def table($labels; $headings; rows):
  [($headings | row), ($headings | [keys[] | if . < $labels then "---" else "--:" end] | row),
   (rows | row)] | join("\n");

# ---- Results ----

def median: sort | if length == 0 then null else (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2 end;

def result($section; $workload; $place; $contender):
  [.[$section].results[]? | select([.workload, .place, .contender] == [$workload, $place, $contender])];

def figure($key): [.[0].rounds[]?[$key] | values] | median;

def speed: figure("operations_per_second");
def kib: figure("device_kib_per_commit");
def flushes: figure("device_flushes_per_commit");
def ms($key): figure($key) | over(1000);

def model: "slow-flash-model";
def interval: "onewrite-wal+flush_interval=60";
def grouped: "onewrite-wal+group_commit=1";
def code: "`" + . + "`";

# ---- The page's blocks ----

def gain_row($name; $section; $workload; $place; $own):
  [result($section; $workload; $place; "stock-delete", "stock-wal", $own)] as [$delete, $wal, $ours]
  | [$name, ($delete, $wal | kib | number), ($ours | kib | number | "**\(.)**"),
     ($delete, $wal | speed as $stock
      | if $section == "paced" then "" else $ours | speed | over($stock) | times end)];

def gain:
  table(1; ["Work", "KiB a commit: stock", "stock WAL", "onewrite", "Speed against stock", "against stock WAL"];
    gain_row("Sensor log, a commit every 5 s"; "paced"; "sensor-5s"; "ext4"; "onewrite-wal"),
    gain_row("The same with `flush_interval=60`, which risks a minute"; "paced"; "sensor-5s"; "ext4"; interval),
    gain_row("Sensor log, back to back"; "overview"; "sensor"; "ext4"; "onewrite-wal"),
    gain_row("One row a commit, back to back"; "overview"; "one-row"; "ext4"; "onewrite-wal"),
    gain_row("TPC-C style, back to back"; "overview"; "tpcc"; "ext4"; "onewrite-wal"),
    gain_row("Sensor log on a model of slow flash"; "model"; "sensor"; model; "onewrite-wal"),
    gain_row("TPC-C style on that model"; "model"; "tpcc"; model; "onewrite-wal"));

def paced:
  . as $all
  | table(1; ["Contender", "Every 5 s: KiB", "Flushes", "KiB in pages (model)", "KiB, `commit=600`", "KiB, raw device", "Every second: KiB"];
      ("stock-delete", "stock-wal", "stock-normal", "onewrite-wal", "onewrite-normal", interval) as $who
      | [$all | result("paced"; "sensor-5s"; "ext4", "ext4-commit-600", "raw"; $who)] as [$ext4, $rare, $raw]
      | [($who | code), ($ext4 | kib, flushes, figure("modelled_page_kib_per_commit") | number), ($rare | kib | number),
         if $who | startswith("stock") then "" else $raw | kib | number end,
         ($all | result("paced"; "sensor-1s"; "ext4"; $who) | kib | number)]);

def commits:
  . as $all
  | table(1; ["Contender", "`one-row` a second", "KiB", "`tpcc` a second", "KiB", "`sensor` a second", "KiB", "Flushes", "p99 ms", "Memory MiB"];
      ("stock-delete", "stock-wal", "onewrite-wal", "limit", "stock-normal", "onewrite-normal") as $who
      | [($who | code), ($all | result("overview"; "one-row", "tpcc", "sensor"; "ext4"; $who) | speed, kib | number),
         ($all | result("overview"; "sensor"; "ext4"; $who)
          | (flushes, ms("p99_us") | number), if $who == "limit" then "" else figure("peak_memory_mib") | number end)]);

def writers:
  . as $all
  | table(2; ["Workload", "Contender", "A second", "Flushes", "KiB", "p99 ms", "Longest ms", "Fairness"];
      ("one-row", "writers-8", "databases-8", "tpcc-8") as $workload
      | ("stock-wal", "onewrite-wal", (select($workload | IN("writers-8", "tpcc-8")) | grouped)) as $who
      | [if $who == "stock-wal" then $workload | code else "" end, ($who | code),
         ($all | result("writers"; $workload; model; $who)
          | (speed, flushes, kib, ms("p99_us"), ms("max_us") | number),
            if $workload == "one-row" then "" else figure("least_share_of_a_fair_one") | number end)]);

def isolation:
  . as $all
  | table(1; ["Contender", "On ext4: median ms", "p99", "Longest", "Load, s", "On the model: median ms", "p99", "Longest", "Load, s"];
      ("stock-delete", "onewrite-delete", "stock-wal", "onewrite-wal") as $who
      | [($who | code), ($all | result("isolation"; "beside"; "ext4", model; $who)
                         | ms("p50_us"), ms("p99_us"), ms("max_us"), figure("neighbour_seconds") | number)]);

def everyday_row($name; $section; $workload; measure):
  [$name, (result($section; $workload; "ext4"; "stock-delete", "onewrite-delete", "stock-wal", "onewrite-wal")
           | [measure] | if all(. == null) then null | number else map(number) | join("; ") end)];

def live_row($name; $own):
  [$name, "", "", (result("everyday"; "live-reads"; "ext4"; "stock-wal", $own) | speed | number)];

def everyday:
  table(1; ["", "`stock-delete`", "`onewrite-delete`", "`stock-wal`", "`onewrite-wal`"];
    everyday_row("Point reads a second"; "everyday"; "reads"; speed),
    live_row("The same beside a writer"; "onewrite-wal"),
    live_row("The same, onewrite as a guest"; "onewrite-wal+guest"),
    everyday_row("Scan 32 MiB: ms"; "everyday"; "scans"; ms("p50_us")),
    everyday_row("Load 100 MiB: seconds; MiB written"; "everyday"; "bulk"; figure("seconds", "device_mib")),
    everyday_row("Open 10 MiB, read a row, close: ms; KiB read"; "everyday"; "look-ups"; ms("p50_us"), figure("read_kib_per_transaction")),
    everyday_row("Open, commit a row, close: ms; KiB; flushes"; "everyday"; "cycles"; ms("p50_us"), kib, flushes),
    everyday_row("2 MiB of FTS5 under churn: MiB while open; closed"; "space"; "search"; figure("files_mib", "closed_mib")));

def backup:
  table(0; ["Bytes stored a commit", "KiB a commit on the source's device", "The same with no backup", "1 GiB, seconds: `export`", "`backup`", "`restore`"];
    [(result("backup"; "sensor-1s"; "ext4"; "onewrite-wal+backup") | figure("backup_bytes_per_commit"), kib),
     (result("paced"; "sensor-1s"; "ext4"; "onewrite-wal") | kib),
     (result("copies"; "copies"; "ext4"; "onewrite-wal") | figure("export_seconds", "backup_seconds", "restore_seconds"))
     | number]);

def mechanisms:
  . as $all
  | ["", "+no-deltas", "+no-policy", "+no-coalition", "+second-log", "+memory=4"] as $switches
  | table(1; ["KiB a commit", "As it comes", ($switches[1:][] | code)];
      ("one-row", "sensor") as $workload
      | [($workload | code),
         ($all | result("mechanisms"; $workload; "ext4"; "onewrite-delete" + $switches[]) | kib | number)]);

def cache:
  . as $all
  | table(1; ["Order", "64 KiB: ms a commit", "of which the card's", "512 KiB: ms a commit", "of which the card's", "64 KiB on ext4, no FUA: ms"];
      (["Data and record, then one flush: the default", "+flush-at-end"],
       ["The same as io_uring's linked chain", "+flush-at-end+io=uring"],
       ["Flush-ahead: data, flush, record with FUA", "+flush-ahead"],
       ["The same, the flush started through io_uring", "+flush-ahead+io=uring"]) as [$name, $switches]
      | [$all | result("cache"; "bulk"; "cache-model", "ext4-on-cache-model"; "onewrite-delete" + $switches)] as [$card, $ext4]
      | [$name, ((128, 32) as $count | $card | map(select(.count == $count))
                 | ms("mean_us"), ms("model_busy_us_per_commit") | number), ($ext4 | ms("mean_us") | number)]);

# From the tables of targets as the benchmark prints them: a row for each target, with the range
# over onewrite's modes for each workload that misses it.
def missed:
  [del(.cache, .mechanisms)[].tables | split("\n\n")[] | select(contains("| Target on "))
   | split("\n") | map(split("|")[1:-1] | map(gsub("^ +| +$"; ""))) as $rows
   | ($rows[0][1] | ltrimstr("Target on ") | if . == "ext4" then "" else " on `\(.)`" end) as $place
   | $rows[2:][] | [.[2:][] | select(. != "")] as $verdicts | select(any($verdicts[]; endswith("MISSED")))
   | ($verdicts | map(split(" ")[0]) | unique_by(gsub("[,×]"; "") | tonumber)) as $values
   | {target: .[1], case: "`\(.[0])`\($place) \([$values[0], $values[1:][-1] | values] | join(" to "))"}]
  | group_by(.target) | map([.[0].target, (map(.case) | join(", "))])
  | if . == [] then "None." else table(2; ["Target", "Measured"]; .[]) end;

def machine:
  "Measured on \([.[].machine] | unique | join("; and on "))."
  + ([to_entries[] | select(.value.busy).key | code]
     | if . == [] then "" else "\nOther work was running beside \(join(", ")), so those times are left out." end);

def block($name):
  {gain: gain, paced: paced, commits: commits, writers: writers, isolation: isolation,
   everyday: everyday, backup: backup, mechanisms: mechanisms, cache: cache,
   missed: missed, machine: machine}[$name] // error("there is no block \($name)");

# The text with each block between its markers made anew.
def fill($text):
  . as $all
  | $text | split("<!-- begin ")
  | .[0] + (.[1:] | map(
      split(" -->")[0] as $name | "<!-- end \($name) -->" as $closing | split($closing)
      | if length != 2 then error("block \($name) has no end") else . end
      | "<!-- begin \($name) -->\n\($all | block($name))\n\($closing)\(.[1])") | join(""));

# The report that the chart shows.
def chart:
  {results: ([
    result("paced"; "sensor-5s"; "ext4"; "stock-delete", "stock-wal", "stock-normal", "onewrite-wal", interval),
    result("overview"; "sensor", "tpcc"; "ext4"; "stock-delete", "stock-wal", "onewrite-wal", "limit"),
    result("writers"; "writers-8"; model; "stock-wal", "onewrite-wal", grouped)] | add)};

# A report as it is kept: a line a result, with its rounds' figures to five digits, and with no
# time that was taken on a busy machine.
def compact:
  .busy as $busy
  | def is_kept: .value != null and (($busy and (.key | test("second|minute|_us$|^cpu|fair"))) | not);
  def short: if . == 0 then . else pow(10; 4 - (fabs | log10 | floor)) as $scale
    | if $scale < 1 then round else (. * $scale | round) / $scale end end;
  (del(.results, .title, .caveat) | tojson[:-1]) + ",\"results\":[\n"
  + (.results | map(del(.median) | .rounds |= map(with_entries(select(is_kept) | .value |= short)) | tojson)
     | join(",\n")) + "\n]}";
