ALTER TABLE public.users ADD PRIMARY KEY (id);

INSERT INTO public.daily_visitors SELECT day, channel, public.rb_build_agg(user_id) FROM public.events GROUP BY day, channel;
INSERT INTO public.daily_actions SELECT day, action, public.rb_build_agg(user_id) FROM public.events GROUP BY day, action;
-- A user buys at most once a day, so there is nothing to add up.
INSERT INTO public.daily_spend
SELECT day, public.imap_build_agg(user_id, cents) FROM public.events WHERE action = 'buy' GROUP BY day;

INSERT INTO public.tags SELECT 'country:' || country, public.rb_build_agg(id) FROM public.users GROUP BY country;
INSERT INTO public.tags SELECT 'plan:' || plan, public.rb_build_agg(id) FROM public.users GROUP BY plan;
INSERT INTO public.tags SELECT 'did:' || action, public.rb_or_agg(users) FROM public.daily_actions GROUP BY action;

INSERT INTO public.teams
SELECT team, public.rb_build_range(first_user, last_user + 1), public.rb64_build_agg(id)
FROM (VALUES ('staff', 1, 1000, '^Handbook'), ('legal', 1, 50, '^Contract|^Invoice .*00$'), ('finance', 40, 120, '^Invoice'),
  ('product', 100, 600, '^Design')) AS grants (team, first_user, last_user, titles)
JOIN public.documents ON title ~ titles GROUP BY team, first_user, last_user;

INSERT INTO public.pools (name, used) VALUES
  ('office', public.ipam_reserve(public.ipam_reserve(public.ipam_pool('10.0.0.0/22'), '10.0.0.0/28'), '10.0.2.0/24')),
  ('customers', public.ipam_reserve(public.ipam_pool('2001:db8::/32'), '2001:db8::/48'));

ANALYZE public.users, public.events, public.documents, public.daily_visitors, public.daily_actions, public.daily_spend,
  public.tags, public.teams, public.pools;
