/** In roff a backslash escapes, a hyphen may be set as a dash, and a dot or quote that starts a line is a request. */
const roff = (text) => text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/, '\\&$&');
const sentence = (text) => roff(`${text[0].toUpperCase()}${text.slice(1)}.`);
const item = (term, text) => `.TP\n\\fB${roff(term)}\\fR\n${text}`;

function section({ group, usage, summary, example, options = [] }) {
  return [
    `.SS ${roff(group ? `${group} ${usage}` : usage)}`,
    sentence(summary),
    ...options.map(([flags, text, usual]) => item(flags, sentence(usual ? `${text} (default: ${usual})` : text))),
    `.PP\nExample: \\fBssdwatch ${roff(example)}\\fR`,
  ].join('\n');
}

/** ssdwatch(1), in the macros of man(7). */
export function manual(commands, { version, description }) {
  return `.TH SSDWATCH 1 ${new Date().toISOString().slice(0, 10)} "ssdwatch ${version}"
.nh
.ad l
.SH NAME
ssdwatch \\- find slow SSD reads
.SH SYNOPSIS
\\fBssdwatch\\fR \\fIcommand\\fR [\\fIoptions\\fR] [\\fIarguments\\fR]
.SH DESCRIPTION
${roff(description)}
.SH OPTIONS
${item('-h, --help', 'List the commands, or after a command, its options.')}
${item('-V, --version', 'Print the version.')}
.SH COMMANDS
${commands.map(section).join('\n')}
.SH FILES
${item('/etc/ssdwatch/config.toml', 'The settings.')}
${item('/var/lib/ssdwatch', "The service's history and findings.")}
.SH EXIT STATUS
${item('0', 'The command did its job, whatever it found.')}
${item('1', 'It failed.')}
${item('2', 'Bad arguments, settings or input.')}
.SH SEE ALSO
The full manual is in /usr/share/doc/ssdwatch/docs.
`;
}
