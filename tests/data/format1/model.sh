[ "$1" != "${STALL_AT:-}" ] || sleep 600
LC_ALL=C awk '$1 > 17 { print "no convergence" > "/dev/stderr"; exit 1 }
{ print "date,q"; for (day = 1; day <= 10; day++) printf "2001-01-%02d,%.6f\n", day, $1 * exp(-$2 * (day - $3)) }' in.txt > out.csv
