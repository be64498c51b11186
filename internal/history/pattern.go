package history

import (
	"path"
	"strings"
)

const globSigns = `*?[\`

// A pathPattern is a name that is also tried as a glob. Unless it starts with a slash, it matches at any depth.
type pathPattern string

func parsePath(s string) pathPattern { return pathPattern(path.Clean(s)) }

// matches reports whether p names name or a directory above it.
func (p pathPattern) matches(name string) bool {
	if p == "/" {
		return strings.HasPrefix(name, "/")
	}
	for end := len(name); end > 0; end = strings.LastIndexByte(name[:end], '/') {
		if p.names(name[:end]) {
			return true
		}
	}
	return false
}

func (p pathPattern) names(name string) bool {
	for more := true; more; _, name, more = strings.Cut(name, "/") {
		// What is no valid glob is still a name.
		if matched, _ := path.Match(string(p), name); matched || name == string(p) {
			return true
		}
		if path.IsAbs(string(p)) {
			break
		}
	}
	return false
}

// narrow has s look only at paths that p may match.
func (p pathPattern) narrow(s *search) {
	prefix := string(p)
	sign := strings.IndexAny(prefix, globSigns)
	switch {
	case !path.IsAbs(prefix):
		prefix = strings.TrimLeft(prefix, "*?")
		if sign = strings.IndexAny(prefix, globSigns); sign >= 0 {
			prefix = prefix[:sign]
		}
		if prefix != "" {
			s.and(`(instr(CAST(path AS BLOB), ?) OR instr(CAST(new AS BLOB), ?))`, []byte(prefix), []byte(prefix))
		}
	case sign >= 0:
		s.names = []nameRange{startingWith(prefix[:sign])}
	default:
		s.names = []nameRange{andBelow(prefix)}
	}
}

// A nameRange holds the names from low to just before high.
type nameRange struct{ low, high string }

func exactly(name string) nameRange { return nameRange{name, name + "\x01"} }

// andBelow holds a few neighbours too, such as name.txt.
func andBelow(name string) nameRange {
	return nameRange{name, strings.TrimSuffix(name, "/") + string('/'+1)}
}

// startingWith takes a prefix that starts with a slash.
func startingWith(prefix string) nameRange {
	high := []byte(prefix)
	for high[len(high)-1] == 0xff {
		high = high[:len(high)-1]
	}
	high[len(high)-1]++
	return nameRange{prefix, string(high)}
}

func within(name, dir string) bool {
	rest, ok := strings.CutPrefix(name, dir)
	return ok && dir != "" && (rest == "" || rest[0] == '/')
}
