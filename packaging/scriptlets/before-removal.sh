# Without its agent a held pool cannot be stopped, and a stop that fails gets the node fenced.
for record in /run/mmp/*/holder.json; do
  [ -e "$record" ] || continue
  pool=$(basename "$(dirname "$record")")
  echo "ocf-mmp: $pool is imported on this node. Move its resource away, or run: mmpctl export $pool" >&2
  exit 1
done
