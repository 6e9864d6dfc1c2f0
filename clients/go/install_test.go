package depcache

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A project is a directory to run commands in.
type project struct {
	t   *testing.T
	dir string
	env []string
}

func (p project) run(command ...string) string {
	p.t.Helper()
	var log strings.Builder
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = p.dir, append(os.Environ(), p.env...), &log
	output, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("%q: %v\n%s", command, err, &log)
	}
	return string(output)
}

// runExampleOfThePage installs the library from source into a new module, as
// the page says.
func runExampleOfThePage(t *testing.T, source string, env ...string) {
	page := string(must(os.ReadFile("../../docs/clients/go.md")))
	block := func(language string) string {
		return regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(page)[1]
	}
	app := project{t, t.TempDir(), append(env, "DEPCACHE_SERVER="+startServer(t))}
	for name, text := range map[string][]byte{
		"main.go": []byte(block("go")),
		// With the sums at hand, Go need not ask its checksum database.
		"go.sum": must(os.ReadFile("go.sum")),
	} {
		if err := os.WriteFile(filepath.Join(app.dir, name), text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	app.run("go", "mod", "init", "app")
	app.run("go", "mod", "edit", "-replace", "depcache="+source)
	app.run("go", "mod", "tidy")
	// With -race it shares what the tests have compiled.
	if got := app.run("go", "run", "-race", "."); got != block("text") {
		t.Errorf("the example printed:\n%s", got)
	}
}

func copyOfTheModule(t *testing.T, dir string) string {
	if err := os.CopyFS(dir, os.DirFS(".")); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestThePagesExampleRunsWithACopyOfTheModule(t *testing.T) {
	runExampleOfThePage(t, copyOfTheModule(t, t.TempDir()))
}

func TestThePagesExampleRunsWithAGitURL(t *testing.T) {
	// Fixed dates give the same sources the same version, so that Go's cache of
	// modules does not grow with each run.
	const date = "2020-01-01T00:00:00Z"
	repository := project{t, t.TempDir(), []string{
		"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_AUTHOR_DATE=" + date, "GIT_COMMITTER_DATE=" + date,
	}}
	copyOfTheModule(t, filepath.Join(repository.dir, "clients/go"))
	repository.run("git", "init", "--initial-branch=main")
	repository.run("git", "add", ".")
	repository.run("git", "-c", "user.name=test", "-c", "user.email=test@git.invalid", "commit", "--message=Add")

	// Go takes no file URL, so git maps a host to one, and may use nothing else.
	runExampleOfThePage(t, "git.invalid/depcache.git/clients/go@main",
		"GOPRIVATE=git.invalid", "GIT_CONFIG_COUNT=3",
		"GIT_CONFIG_KEY_0=url.file://"+repository.dir+".insteadOf", "GIT_CONFIG_VALUE_0=https://git.invalid/depcache",
		"GIT_CONFIG_KEY_1=protocol.allow", "GIT_CONFIG_VALUE_1=never",
		"GIT_CONFIG_KEY_2=protocol.file.allow", "GIT_CONFIG_VALUE_2=always")
}

func TestTheExampleProgramRendersAPageAgainWhenItsPriceChanges(t *testing.T) {
	got := project{t, ".", []string{"DEPCACHE_SERVER=" + startServer(t)}}.run("go", "run", "-race", "./example")
	const load = "rendering the page\nloading the price\n"
	if got != load+"Bolts cost 42\nBolts cost 42\n"+load+"Bolts cost 45\nBolts cost 45\n" {
		t.Errorf("the example printed:\n%s", got)
	}
}
