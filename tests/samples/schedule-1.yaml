# The schedule of schedule-1.json, as a person types it.
format: 1
wake_wh: {Café: 1.5}
cyclic: true
periods:
  - {name: 00:00, hours: 6}
  - name: 06:00
    hours: 17.5
    networks: ["network-1.*"]
  - name: 1e3
    hours: .5
    networks:
      - network-1.json
      - stations:
          - {name: Café, antennas: 2, max_power_w: 20, active_w: 6.8, sleep_w: 4.3, efficiency: 0.25}
          - {name: =1+1, antennas: 1, max_power_w: .5, active_w: 3}
        users:
          - {name: anna, sinr_db: 5, noise_dbm: -120}
        channel: {re: [[1e-7], [0], [2e-7]], im: [[0], [-3e-8], [0]]}
