# Turns a page's samples into a script of calls to the functions in reader.sh.
# docs/testing.md lists the languages and the <!-- notes --> that it knows.

function quote(text) {
    gsub(/'/, "'\\''", text)
    return "'" text "'"
}

function refuse(why) {
    print FILENAME ":" start ": " why > "/dev/stderr"
    failed = 1
}

# The lines of a transcript that begin with the prompt, without it.
function typed(prompt,    lines, count, i, text) {
    count = split(body, lines, "\n")
    for (i = 1; i <= count; i++)
        if (index(lines[i], prompt) == 1)
            text = text substr(lines[i], length(prompt) + 1) "\n"
    return text
}

function action() {
    if ("file" in notes)
        return "save " quote(notes["file"]) " " quote(body)
    if (language == "sh")
        return "shell " quote(body)
    if (language == "c")
        return "c " quote(body)
    if (language == "python")
        return "python " quote(body)
    if (language == "sql")
        return "sql " quote(body)
    if (body ~ /^sqlite> /)
        return "sql " quote(typed("sqlite> "))
    if (body ~ /^\$ /)
        return "shell " quote(typed("$ "))
    if (language != "" && language != "text")
        refuse("a sample in " language " needs a note: see Samples in docs/testing.md")
    return ""
}

function finish(    call) {
    call = "not run" in notes ? "" : action()
    if (call != "") {
        print "at " quote(FILENAME ":" start)
        if ("given" in notes)
            print "aside " quote(notes["given"])
        print "sample " ("exits" in notes ? quote(notes["exits"]) : 0) " " call
        if ("then" in notes)
            print "aside " quote(notes["then"])
    }
    delete notes
}

/^ *```/ {
    if (is_inside) {
        finish()
    } else {
        indent = index($0, "`") - 1
        language = substr($0, indent + 4)
        start = FNR
        body = ""
    }
    is_inside = !is_inside
    next
}

is_inside {
    body = body substr($0, indent + 1) "\n"
    next
}

/^ *<!-- (given|then|file|exits|not run): .* -->$/ {
    sub(/^ *<!-- /, "")
    sub(/ -->$/, "")
    colon = index($0, ": ")
    key = substr($0, 1, colon - 1)
    notes[key] = (notes[key] == "" ? "" : notes[key] "\n") substr($0, colon + 2)
}

END {
    if (is_inside)
        refuse("the sample does not end")
    exit failed
}
