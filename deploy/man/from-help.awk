# Turns a program's --help into sections of its manual page, so that the two cannot drift apart.
# Reads the help from standard input, and then the page, in which it replaces the line @HELP@.
NR == FNR {
	gsub(/-/, "\\-")
	if (/^[A-Z][a-z]+:$/) {
		help = help ".SH " toupper(substr($0, 1, length($0) - 1)) "\n"
		started = 1
	} else if (sub(/^  /, "") && sub(/  +/, "\n")) {
		help = help ".TP\n.B " $0 "\n"
	} else if (started) {
		help = help ($0 == "" ? ".PP" : $0) "\n"
	}
	next
}
$0 == "@HELP@" { gsub(/\.PP\n\.SH/, ".SH", help); printf "%s", help; next }
{ print }
