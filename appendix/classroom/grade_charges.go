package main

// This file turns the findings of a lab's checks into a verdict, in which no fault is charged twice.

import "slices"

func (g *grader) judge(checks [][]finding) *verdict {
	v, findings := g.newVerdict(kept), g.withTheirRules(checks)
	chargedUnder := chargeOnce(findings)
	for _, f := range findings {
		i := slices.IndexFunc(v.rules, func(r ruling) bool { return r.name == f.Rule })
		if i >= 0 {
			v.rules[i].weigh(f, chargedUnder[f.Fault])
		}
		v.requests += f.Requests
	}
	return v
}

// withTheirRules names the rule of each finding. One that names none is about each rule of
// its check that has no finding yet. A script's own rule may have had any number.
func (g *grader) withTheirRules(checks [][]finding) (all []finding) {
	for check, findings := range checks {
		rules := slices.DeleteFunc(slices.Clone(g.rules), func(r finding) bool { return r.Check != check })
		hasFinding := map[string]bool{}
		for _, f := range findings {
			if f.Rule != "" {
				hasFinding[f.Rule], all = true, append(all, f)
				continue
			}
			for _, r := range rules {
				if f.Status != started && (len(rules) == 1 || !hasFinding[r.Rule]) {
					f.Rule = r.Rule
					all = append(all, f)
				}
			}
		}
	}
	return all
}

// chargeOnce excuses each finding whose fault has broken another rule already. It returns
// the rule under which each fault is charged.
func chargeOnce(findings []finding) map[faultName]string {
	chargedUnder := map[faultName]string{}
	for i, f := range findings {
		if f.Status != broken {
			continue
		}
		if rule := chargedUnder[f.Fault]; rule != "" && rule != f.Rule {
			findings[i].Status, findings[i].Text = partlyTried, ""
			if f.IsFallback {
				findings[i].Status = kept
			}
			continue
		}
		for _, fault := range append(f.Covers, f.Fault) {
			if fault != "" && chargedUnder[fault] == "" {
				chargedUnder[fault] = f.Rule
			}
		}
	}
	return chargedUnder
}

// weigh gives a rule the worst of its findings, and the first of those.
func (r *ruling) weigh(f finding, chargedUnder string) {
	if f.Status == partlyTried {
		f.Status = kept
		if r.status == kept && r.apartFrom == "" {
			r.apartFrom = chargedUnder
		}
		if r.status == kept && chargedUnder != "" && f.Caveat != "" {
			r.text = f.Caveat
		}
	}
	worse := []status{kept, notRun, notDecided, broken}
	if slices.Index(worse, f.Status) > slices.Index(worse, r.status) || f.Status == r.status && r.text == "" {
		r.status, r.text = f.Status, f.Text
	}
}

func (g *grader) newVerdict(s status) *verdict {
	v := &verdict{lab: g.job.Lab}
	for _, f := range g.rules {
		v.rules = append(v.rules, ruling{name: f.Rule, points: f.Points, status: s})
	}
	return v
}
