//go:build checker

package main

// A lab is graded by several checks, each a job of its own.

import "slices"

// A labCheck is one job for the checker. Most mark one rule.
type labCheck struct {
	rules []rule
	run   func() // nil for rules that only the other checks can break
}

func (l *lab) checks() (all []labCheck) {
	shared := -1
	for _, r := range l.rules {
		switch {
		case r.isGiven():
		case r.check != nil:
			all = append(all, labCheck{[]rule{r}, r.check})
		case r.script != "" || l.sharedCheck == nil:
			all = append(all, labCheck{[]rule{r}, func() { l.checkScripts(r) }})
		case shared < 0:
			shared, all = len(all), append(all, labCheck{[]rule{r}, l.sharedCheck})
		default:
			all[shared].rules = append(all[shared].rules, r)
		}
	}
	if l.random != "" {
		all = append(all, labCheck{[]rule{l.given(randomRule)}, l.checkRandomRequests})
	}
	if l.makesRequests() {
		rules := []rule{l.given(lockRule)}
		if l.ruleFor(leakedBlock, rule{}) == leakRule {
			rules = append(rules, l.given(leakRule))
		}
		all = append(all, labCheck{rules, nil})
	}
	if l.workloads != nil {
		all = append(all, labCheck{[]rule{l.given(raceRule), l.given(crashRule)}, l.checkWorkloads})
	}
	return all
}

// listRules reports each rule, with its check and its share of 100 points.
func (l *lab) listRules() {
	var list []finding
	set, unset := 0, 0
	for i, c := range l.checks() {
		for _, r := range c.rules {
			list = append(list, finding{Rule: r.name, Status: listed, Points: r.points, Check: i, HasCheck: c.run != nil})
			set += r.points
			if r.points == 0 {
				unset++
			}
		}
	}
	if set+unset > 100 || unset == 0 && set != 100 || slices.ContainsFunc(list, func(f finding) bool { return f.Points < 0 }) {
		labFault("its rules set %d points, and %d more rules need a point or more each. The sum must be 100.", set, unset)
	}
	left := 100 - set
	for _, f := range list {
		if f.Points == 0 { // where they do not divide evenly, the earlier rules get one more
			f.Points = (left + unset - 1) / unset
			left, unset = left-f.Points, unset-1
		}
		report(f)
	}
}
